# edge-ctrl: deposition in a batch furnace with zones. See docs/applications/furnace.md.
#
#   thickness at each monitor wafer = the rate at its place in the boat x deposition time
#
# A run is one batch. Time sets the mean thickness, and four temperature trims level it along the
# boat. The rate falls as the tube is coated, and depends on the load. Both are learned.
# The numbers are invented, and fit `edge-sim tool furnace`. Replace those marked CHECK.

tools:
  furnace:
    # mode: shadow            # on a real tool, start by only watching
    inputs:                   # CHECK: no recipe leaves these limits
      dep_time: {min: 30, max: 120, initial: 60}  # minutes
      # Degrees C above the centre zone, which has no trim, and so fixes the temperature.
      bottom_trim: {min: -8, max: 8, initial: 0, max_step: 2}
      lower_trim: {min: -8, max: 8, initial: 0, max_step: 2}
      upper_trim: {min: -8, max: 8, initial: 0, max_step: 2}
      top_trim: {min: -8, max: 8, initial: 0, max_step: 2}
    outputs:
      thickness:              # angstroms
        sites: 7              # CHECK: the monitor wafers, bottom first, with null for a missing one
        target: 1500          # CHECK
        spec: [1400, 1600]    # CHECK: for charts and Cpk; it also keeps corrections cautious
        # valid: [500, 3000]  # a reading with any monitor outside is rejected
        rate: {time: dep_time}    # so the time needs no gain
    context: [load]           # each batch names its size, such as full, half or light
    constraints:              # CHECK: each end zone stays within 3 degrees of its neighbour
      - {sum: {bottom_trim: 1, lower_trim: -1}, min: -3, max: 3}
      - {sum: {top_trim: 1, upper_trim: -1}, min: -3, max: 3}
    controller:
      kind: adaptive          # needs no tuning
      gain:                   # CHECK: angstroms per degree at each monitor; rough values will do
        thickness:
          bottom_trim: [24.0, 12.9,  2.0,  0.1,  0.0,  0.0,  0.0]
          lower_trim:  [ 6.0, 20.6, 20.6,  6.0,  0.5,  0.0,  0.0]
          upper_trim:  [ 0.0,  0.0,  0.5,  6.0, 20.6, 20.6,  6.0]
          top_trim:    [ 0.0,  0.0,  0.0,  0.1,  2.0, 12.9, 24.0]
