# A failing battery in two switched 24 V banks, through the relay schedule of Mitchell (2018), Table 3.2.
# The wiring, which banks.py describes, the noise, the load and the fault are our own.
format: 1
name: banks
gate: 0  # a lasting fault is no spike, and must reach the estimator
models:
  banks: {type: banks.py:Banks}
sensors:
  V1: {measures: volts1, std: 0.01}
  V2: {measures: volts2, std: 0.01}
  I1: {measures: amps1, std: 0.1}  # the currents are also the model's inputs
  I2: {measures: amps2, std: 0.1}
inputs:
  relay1: {nominal: 1}
  relay2: {nominal: 1}
  relay3: {nominal: 0}
  load: {nominal: 20}  # A
observers:
  banks:
    period: 1
    model: banks
    estimator: {type: extended, bounds: publish}  # or moving-horizon
    diagnosis: [{type: residual, parts: {V1: bank1, V2: bank2}}]
scenario:
  duration: 1080
  process_noise: 0
  inputs:
    I1: 0
    I2: 0
    relay1: {steps: {0: 0, 120: 1, 240: 0, 600: 1, 960: 0}}
    relay2: {steps: {0: 0, 240: 1, 360: 0, 480: 1, 720: 0, 840: 1, 960: 0}}
    relay3: {steps: {0: 0, 360: 1, 600: 0, 720: 1, 960: 0}}
  models:
    # One of bank 1's two batteries is bad.
    banks: {parameters: {circuit: true, loss: [4, 0], resistance: [10, 1]}}
