# False signals on the DC motor of Su (2024), section 2.4. The matrices, period and noise are that example's,
# with 0.6065 for its misprinted 0.6565. The voltage, and the sizes and times of the attacks, are our own.
format: 1
name: dc-motor
models:
  motor:
    type: linear
    parameters:
      states: [speed, current]
      inputs: [volts]
      outputs: [speed]
      period: 0.05
      A: [[0.6065, 0.03729], [-0.0007458, 0.9048]]
      B: [0.002059, 0.09516]
      Q: [0.001, 0.001]
      units: {speed: rad/s, current: A, volts: V}
sensors:
  tacho: {measures: speed, std: 0.1}
inputs:
  volts: {nominal: 1}
observers:
  motor: {period: 0.05, model: motor, estimator: kalman, diagnosis: [injection]}
scenario:
  duration: 60
  faults:
    - {channel: tacho, kind: step, start: 10, end: 20, size: 1}
    - {actuator: volts, kind: stuck, start: 35, end: 45, size: 10}
