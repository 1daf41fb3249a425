# A gauge sticks for 30 runs, is mended, and an operator resumes. The noise is 2, so ±40 is 20σ.
#   edge-sim tool --scenario examples/stuck-gauge-scenario.yaml --plot result.png
process: slow-drift
tool: dep-1
runs: 160

faults:
  - {run: 81, type: stuck, size: 10, runs: 30}
  - {run: 111, type: resume}

limits:
  - {measure: alarms, alarm: stuck_gauge, from_run: 81, to_run: 95, min: 1}
  - {measure: worst_error, from_run: 81, max: 40}
  - {measure: mse_ratio, from_run: 121, max: 1.6}
