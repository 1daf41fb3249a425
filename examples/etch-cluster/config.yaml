# edge-ctrl: etch with feedforward, in four chambers. See docs/applications/etch-cluster.md.
#
#   cd = the chamber's state + the product's effect + carry-over x resist_cd + gain x trim_time
#
# Each chamber drifts, and is cleaned, on its own. What one learns of a product serves them all.
# Chambers and products are not listed here: they are learned as they come.
# The numbers are invented, and fit `edge-sim tool etch-cluster`. Replace those marked CHECK.

mqtt:
  host: 127.0.0.1       # CHECK: your broker
  port: 1883
  client_id: edge-ctrl  # each daemon on a broker needs its own
  prefix: fab           # topics are <prefix>/<tool>/<channel>
state_dir: state        # what was measured and learned; relative paths start at this file
http: {host: 127.0.0.1, port: 8080}  # the dashboard; without this line there is none

tools:
  etch-cluster:
    # mode: shadow            # on a real tool, start by only watching
    inputs:
      trim_time:              # seconds of resist trim
        min: 10               # CHECK: no recipe leaves this range
        max: 90
        initial: 40           # CHECK: the first recipe
        # resolution: 0.1     # if the etcher takes only tenths of a second
    outputs:
      cd:                     # nm, after the etch
        target: 32            # CHECK
        spec: [30, 34]        # CHECK: for charts and Cpk; it also keeps corrections cautious
        # valid: [20, 50]     # readings outside are rejected
    context: [chamber, product]   # each run names both
    hardware: [chamber]       # each chamber is maintained and held apart from the others
    feedforward: [resist_cd]  # nm, measured before the etch. How much carries over is learned
    # reference_gauge: sem-1  # with several CD-SEMs: the one on whose scale the target is
    controller:
      kind: adaptive          # needs no tuning
      gain:                   # CHECK: nm per second of trim; a rough guess will do
        cd: {trim_time: -0.25}
      # feedforward_gain: {cd: {resist_cd: 0.8}}    # if the carry-over is known
