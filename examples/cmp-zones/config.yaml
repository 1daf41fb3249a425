# edge-ctrl: multi-zone CMP of a thickness profile. See docs/applications/cmp-zones.md.
#
# Six pressures in the head shape the thickness at 21 sites, from the centre to the edge. Each
# recipe is the least-squares fit to the target, among those that the membrane can take.
# The numbers are invented, and fit `edge-sim tool cmp-zones`. Replace those marked CHECK.

mqtt:
  host: 127.0.0.1       # CHECK: your broker
  port: 1883
  client_id: edge-ctrl  # each daemon on a broker needs its own
  prefix: fab           # topics are <prefix>/<tool>/<channel>
state_dir: state        # what was measured and learned; relative paths start at this file
http: {host: 127.0.0.1, port: 8080}  # the dashboard; without this line there is none

tools:
  cmp-zones:
    # mode: shadow            # on a real tool, start by only watching
    inputs:                   # CHECK: psi, from the centre outwards. No recipe leaves these limits
      zone_1: {min: 1, max: 6, initial: 3, max_step: 0.5}
      zone_2: {min: 1, max: 6, initial: 3, max_step: 0.5}
      zone_3: {min: 1, max: 6, initial: 3, max_step: 0.5}
      zone_4: {min: 1, max: 6, initial: 3, max_step: 0.5}
      zone_5: {min: 1, max: 6, initial: 3, max_step: 0.5}
      zone_6: {min: 1, max: 6, initial: 3, max_step: 0.5}
    outputs:
      thickness:              # angstroms left after the polish
        sites: 21             # CHECK: a reading is a list this long, with null for a failed site
        target: 2000          # CHECK: one number for a flat wafer, or a list with one for each site
        # spec: [1850, 2150]  # for charts and Cpk; it also keeps corrections cautious
        # valid: [500, 6000]  # a reading with any site outside is rejected
    constraints:              # CHECK: neighbouring zones stay within 0.4 psi of each other
      - {sum: {zone_1: 1, zone_2: -1}, min: -0.4, max: 0.4}
      - {sum: {zone_2: 1, zone_3: -1}, min: -0.4, max: 0.4}
      - {sum: {zone_3: 1, zone_4: -1}, min: -0.4, max: 0.4}
      - {sum: {zone_4: 1, zone_5: -1}, min: -0.4, max: 0.4}
      - {sum: {zone_5: 1, zone_6: -1}, min: -0.4, max: 0.4}
    controller:
      kind: adaptive          # needs no tuning
      # CHECK: angstroms per psi at each site, in the order of the reading. More pressure leaves
      # less film. One wafer for each zone, with that zone raised, gives numbers that will do.
      gain:
        thickness:
          zone_1: [-101, -83, -59, -34, -17,  -7,  -2,  -1,   0,   0,   0,
                      0,   0,   0,   0,   0,   0,   0,   0,   0,   0]
          zone_2: [ -19, -36, -59, -79, -87, -78, -58, -34, -17,  -7,  -2,
                     -1,   0,   0,   0,   0,   0,   0,   0,   0,   0]
          zone_3: [   0,  -1,  -2,  -7, -17, -34, -58, -78, -87, -78, -58,
                    -34, -17,  -7,  -2,  -1,   0,   0,   0,   0,   0]
          zone_4: [   0,   0,   0,   0,   0,  -1,  -2,  -7, -17, -34, -58,
                    -78, -87, -78, -58, -34, -17,  -7,  -2,  -1,   0]
          zone_5: [   0,   0,   0,   0,   0,   0,   0,   0,   0,  -1,  -2,
                     -7, -17, -34, -58, -78, -87, -79, -59, -36, -19]
          zone_6: [   0,   0,   0,   0,   0,   0,   0,   0,   0,   0,   0,
                      0,   0,  -1,  -2,  -7, -17, -34, -59, -83,-101]
