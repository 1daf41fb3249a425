# edge-ctrl: CMP by time, from the incoming thickness. See docs/applications/cmp-time.md.
#
#   thickness = incoming - removal rate x polish time
#
# The rate falls as the pad wears, and each product scales it. Both are learned.
# The numbers are invented, and fit `edge-sim tool cmp-time`. Replace those marked CHECK.

mqtt:
  host: 127.0.0.1       # CHECK: your broker
  port: 1883
  client_id: edge-ctrl  # each daemon on a broker needs its own
  prefix: fab           # topics are <prefix>/<tool>/<channel>
state_dir: state        # what was measured and learned; relative paths start at this file
http: {host: 127.0.0.1, port: 8080}  # the dashboard; without this line there is none

tools:
  cmp-time:
    # mode: shadow            # on a real tool, start by only watching
    inputs:
      polish_time:            # seconds
        min: 10               # CHECK: no recipe leaves this range
        max: 400
        initial: 80           # CHECK: the first recipe, for products that are not listed below
        max_step: 40          # CHECK: leave room for the spread of the incoming thickness
        # resolution: 0.1     # if the polisher takes only tenths of a second
    outputs:
      thickness:              # angstroms left after the polish
        target: 4000          # CHECK
        spec: [3700, 4300]    # CHECK: for charts and Cpk; it also keeps corrections cautious
        # valid: [1000, 12000]    # readings outside are rejected
        rate: {time: polish_time, removes_from: incoming}   # so no gain is needed
    context: [product]        # each run names its product,
    feedforward: [incoming]   # and gives its thickness before the polish, in the output's unit
    by_context:               # CHECK: each product's usual time, and its own target
      logic:
        inputs: {polish_time: {initial: 80}}
        outputs: {thickness: {target: 4000, spec: [3700, 4300]}}
      dram:
        inputs: {polish_time: {initial: 140}}
        outputs: {thickness: {target: 3600, spec: [3300, 3900]}}
      flash:
        inputs: {polish_time: {initial: 50}}
        outputs: {thickness: {target: 4000, spec: [3700, 4300]}}
      rf:
        inputs: {polish_time: {initial: 100}}
        outputs: {thickness: {target: 4500, spec: [4200, 4800]}}
    controller:
      kind: adaptive          # needs no tuning
