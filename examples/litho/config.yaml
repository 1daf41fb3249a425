# edge-ctrl: lithography overlay and CD for many products and layers. See docs/applications/litho.md.
#
#   error = the scanner's drift + the product's effect + the layer's effect + gain x correction
#
# Every measured lot teaches all three parts, so a combination that is rare or new needs no pilot
# lots of its own. Products and layers are not listed here: they are learned as they come.
# The numbers are invented, and fit `edge-sim tool litho`. Replace those marked CHECK.

mqtt:
  host: 127.0.0.1       # CHECK: your broker
  port: 1883
  client_id: edge-ctrl  # each daemon on a broker needs its own
  prefix: fab           # topics are <prefix>/<tool>/<channel>
state_dir: state        # what was measured and learned; relative paths start at this file
http: {host: 127.0.0.1, port: 8080}  # the dashboard; without this line there is none

tools:
  litho:
    # mode: shadow            # on a real tool, start by only watching
    inputs:                   # CHECK: no recipe leaves these ranges
      shift_x: {min: -40, max: 40, initial: 0}    # translation, in nm
      shift_y: {min: -40, max: 40, initial: 0}
      dose: {min: 20, max: 40, initial: 30}       # mJ/cm2
    outputs:                  # CHECK: the lot's means, in nm. Add each one's spec: [low, high]
      overlay_x: {target: 0}
      overlay_y: {target: 0}
      cd: {target: 45, weight: 4}     # 1 nm of CD costs as much as 2 nm of overlay
    context: [product, layer] # two names, so each has an effect of its own, and the effects add
    # by_context:             # a layer with a dose and a CD of its own, for any product
    #   "*/L7": {inputs: {dose: {initial: 24}}, outputs: {cd: {target: 54}}}
    actions: false            # each lot asks for its recipe, so none is kept ready for the others
    max_contexts: 1000        # CHECK: at least the number of combinations that will ever run
    stale_runs: 30            # CHECK: raise an alarm after this many lots with no measurement
    controller:
      kind: adaptive          # needs no tuning
      gain:                   # CHECK: above all the signs, which differ between makers
        overlay_x: {shift_x: 1}
        overlay_y: {shift_y: 1}
        cd: {dose: -1.5}      # nm per mJ/cm2, from a focus-exposure matrix
