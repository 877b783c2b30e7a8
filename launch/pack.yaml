# Eight cells in series, in pairs on a cooling plate. Their losses heat the thermal graph, and its estimated
# temperatures set their resistances. The cell is sized like Plett's example; the numbers are our own.
# Units: A (discharge is positive), V, Ah, ohm, J/K, W/K, W, kg/s and degC.
format: 1
name: pack
models:
  average:
    type: average-cell
    inputs: {temperature: T_mean}
    initial: {soc: 0.5}
    parameters: &cell
      capacity: 7.2
      ocv: [3.0, 3.33, 3.42, 3.47, 3.52, 3.56, 3.59, 3.62, 3.645, 3.67, 3.7, 3.74, 3.785, 3.83, 3.875, 3.92, 3.965,
        4.01, 4.06, 4.115, 4.18]
      r0: {temperature: [0, 10, 25, 45], values: [0.0055, 0.0037, 0.00225, 0.0015]}
      rc: [{r: 0.001, tau: 30}]
      hysteresis: 0.005
      current_std: 0.05
      mismatch_std: 0.001
      rc_std: 0.5
      bias_std: 0.5
      resistance_std: 0.2
      resistance_drift: 0.0001
      capacity_std: 1
  cells:
    type: cell-offsets
    follows: average
    inputs:
      temperature: T_mean
      temperature<1..8>_std: temperature<1..8>_std
    parameters: {cells: 8, cell: *cell, own_temperatures: true}
plant:
  defaults: {unit: degC, initial: 22, initial_std: 0.3, disturbance: 0.3}
  vertices:
    core<1..8>: {capacitance: 200}
    plate<1..4>: {capacitance: 150}
    coolant<1..4>: {capacitance: 70}
  sinks:
    inlet: {value: T_inlet}
  sources:
    - {into: core<1..8>, power: heat + excess<1..8> * current^2}
  edges:
    - {type: conduction, from: core<1..7>, to: core<2..8>, conductance: 0.1}
    - {type: conduction, from: core<1..4>, to: plate<1..4>, conductance: 0.6}
    - {type: conduction, from: core<8..5>, to: plate<1..4>, conductance: 0.6}
    - {type: convection, from: plate<1..4>, to: coolant<1..4>, conductance: 4}
    - {type: advection, from: inlet, to: coolant1, cp: 3500, flow: flow}
    - {type: advection, from: coolant<1..3>, to: coolant<2..4>, cp: 3500, flow: flow}
    - {type: advection, from: coolant4, to: inlet, cp: 3500, flow: flow}
signals:
  T_mean: (temperature1 + temperature2 + temperature3 + temperature4 + temperature5 + temperature6 + temperature7 +
    temperature8) / 8
sensors:
  pack_voltage: {measures: voltage, std: 0.001, scale: 0.125}
  v<1..8>: {measures: voltage<1..8>, std: 0.001}
  T_core1: {measures: core1, std: 0.1}
  T_core5: {measures: core5, std: 0.1}
  T_outlet: {measures: coolant4, std: 0.1}
  T_core3: {measures: core3, std: 0.1, fuse: false}
inputs:
  current: {nominal: 30}
  flow: {nominal: 0.002}
  T_inlet: {nominal: 20}
  # From the average cell
  heat: {estimate: heat}
  # From the offsets
  bend: {estimate: bend, default: 0}
  bend_std: {estimate: bend.std, default: 0.01}
  excess<1..8>: {estimate: excess<1..8>, default: 0}
  # From the thermal tree
  temperature<1..8>: {estimate: core<1..8>, default: 22}
  temperature<1..8>_std: {estimate: core<1..8>.std, default: 0.3}
observers:
  pack:
    period: 10
    children:
      average: {period: 1, model: average, estimator: central-difference}
      cells: {period: 10, model: cells, estimator: {type: delta, lag: 1}, average: true}
      thermal:
        period: 10
        children:
          front: {period: 2, vertices: [core<1..2>, core<7..8>, plate<1..2>, coolant<1..2>]}
          back: {period: 2, vertices: [core<3..6>, plate<3..4>, coolant<3..4>]}
scenario:
  duration: 3600
  inputs:
    current: 0.5 + 40 * sin(t / 7) * sin(t / 31) + 30 * sin(t / 17) + 7 * sin(t / 500)
    flow: {among: [0.001, 0.003], hold: 600}
    T_inlet: 20
  models:
    average: {initial: {soc: 0.7, bias: 0.5, resistance: 1.05, capacity: 7}}
