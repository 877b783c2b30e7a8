# Frozen, with the files beside it: components, nonlinear edges, models, and each estimator and detector, in format 1.
# log.csv is this scenario. estimates.csv is the last row of its replay, and the checkpoints are from t = 40.
format: 1
name: parts
processes: 1
solve_limit: 100
diagnosis: {everywhere: false, false_alarms: 1, detectors: [{type: signatures, window: 30, settle: 5}]}
commands:
  most_load: {limits: load}
plant:
  defaults: {unit: degC, initial: 22, initial_std: 2, disturbance: 3}
  subsystems:
    server:
      parameters: {power: , mass: 1}
      components:
        plate: {type: cold_plate, power: power, volume: 3e-5, conductance: 60, wall: {mass: mass, specific_heat: 900}}
      ports: {coolant: [plate], wall: plate_wall}
  components:
    tank: {type: tank, volume: 0.002}
    s: {type: server, power: load}
  loops:
    main: {flow: 0.05, path: [tank, s, tank]}
  vertices:
    lamp: {capacitance: ~300, min: 0, unknown_load: {std: 2, time: 100}}
    p_out: {unit: Pa, capacitance: 2e-9, initial: 20000, initial_std: 2000, disturbance: 5e-6}
  sinks:
    air: {value: 20}
    sump: {value: 0}
  sources:
    - {into: lamp, power: 40 + speed}
  edges:
    - {type: radiation, name: glow, from: lamp, to: air, area: 0.1, emissivity: 0.9}
    - {type: expression, from: lamp, to: air, flow: 0.4 * (from - to) * abs(from - to)^0.25}
    - {type: pump, name: pump, from: sump, to: p_out, speed: command, diameter: 0.004, head_per_speed: 0.06, lag: 0.8}
    - {type: pipe, name: line, from: p_out, to: sump, diameter: 0.008, length: 2, loss: 12}
models:
  cart<1..7>:
    type: linear
    prefix: c<1..7>_
    initial_std: {x: 3}
    parameters: {states: [x, v], inputs: [push], outputs: [x], A: [[-0.1, 1], [0, -0.3]], B: [0, 1], Q: [0.01, 0.02]}
  average:
    type: average-cell
    inputs: {temperature: 25}
    initial: {soc: 0.6}
    parameters: &cell {capacity: 3, ocv: [3.0, 3.5, 3.7, 3.9, 4.2], r0: 0.02, rc: [{r: 0.01, tau: 30}], current_std: 0.05}
  cells:
    type: cell-offsets
    follows: average
    inputs: {temperature: 25}
    parameters: {cells: 2, cell: *cell}
inputs:
  speed: {estimate: c1_v, default: 0}
  bend: {estimate: bend, default: 0}
  bend_std: {estimate: bend.std, default: 0.01}
  command: {nominal: 60}
  push: {nominal: 1}
sensors:
  T_tank: {measures: tank, std: 0.1}
  T_wall: {measures: s.wall, std: 0.1}
  T_lamp: {measures: lamp - air, std: 0.1, unknown_offset: {std: 0.2, time: 500}}
  P: {measures: p_out, std: 100}
  F: {measures: line, std: 0.0003}
  x<1..7>: {measures: c<1..7>_x, std: 0.1}
  also7: {measures: c7_x, std: 0.3}
  V: {measures: voltage, std: 0.001}
  V<1..2>: {measures: voltage<1..2>, std: 0.001}
observers:
  top:
    period: 4
    diagnosis: true
    groups: {coolant: [main]}
    children:
      loop: {period: 1, vertices: [main], overlap: 0, diagnosis: true}
      light: {period: 1, vertices: [lamp], overlap: 0, estimator: unscented}
      water: {period: 1, vertices: [p_out], overlap: 0, diagnosis: [unknown-input]}
      plain: {period: 1, model: cart1, estimator: kalman, diagnosis: [{type: injection, onsets: 2}]}
      settled: {period: 1, model: cart2, estimator: steady-state}
      reduced: {period: 1, model: cart3, estimator: {type: reduced-order, steady: true}}
      horizon: {period: 1, model: cart4, estimator: {type: moving-horizon, horizon: 3}}
      bank: {period: 1, model: cart5, estimator: {type: bank, over: v, values: [-1, 0, 1]}}
      iterated: {period: 1, model: cart6, estimator: {type: extended, iterations: 3}, diagnosis: [residual]}
      average: {period: 1, model: average, estimator: central-difference}
      cells: {period: 2, model: cells, estimator: delta, average: true}
      fused:
        period: 4
        model: cart7
        children:
          one: {period: 1, sensors: [x7]}
          two: {period: 2, sensors: [also7]}
scenario:
  duration: 49
  publishers: {carts: [x<1..7>]}
  inputs:
    load: 200
    command: {steps: {0: 60, 20: 70}}
    push: sin(t / 5)
    current: 2 + sin(t)
  faults:
    - {channel: T_tank, kind: step, start: 25, size: 3}
    - {actuator: command, kind: scale, start: 28, size: 0.7}
    - {vertex: lamp, kind: step, start: 10, size: 2}
