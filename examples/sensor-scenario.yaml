# A sensor is recalibrated while the process stays as it was. No wafer may suffer for it.
#
#   edge-sim tool --scenario examples/sensor-scenario.yaml --print-config > wandering.yaml
#   edge-ctrl run --config wandering.yaml &
#   edge-sim tool --scenario examples/sensor-scenario.yaml --plot result.png
process: wandering
runs: 400
sensors: {irrelevant: 10, samples: 30}
sampling: 0.2
faults:
  - {run: 300, type: sensor_jump, sensor: useful_3, size: 200}
limits:
  - {measure: coverage, from_run: 100, to_run: 299, min: 0.88}
  - {measure: untrusted, from_run: 300, to_run: 300, min: 1}
  - {measure: worst_error, from_run: 300, max: 20}   # 10σ of the noise
  - {measure: measured, max: 0.21}
