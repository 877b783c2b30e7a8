# Six series groups of a 2013 Nissan Leaf: each group's state of charge, resistance and capacity.
# benchmarks/fit_leaf.py fits the group to one cell's pulse test at 25 C. That test and the pack's logs are by
# Oak Ridge National Laboratory, published by BatterySim: github.com/batterysim/equiv-circ-model (MIT).
format: 1
name: leaf-pack
models:
  average:
    type: average-cell
    inputs: {current: current_A}
    initial: {soc: 0.9}
    initial_std: {soc: 0.1}
    parameters: &group
      # Fitted:
      capacity: 61.0
      ocv:
        soc: [0.0, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55,
          0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0]
        values: [3.0487, 3.1687, 3.2646, 3.3818, 3.4765, 3.5918, 3.6743, 3.6985, 3.7145, 3.7422, 3.7855, 3.8302,
          3.8545, 3.8785, 3.8949, 3.9183, 3.9337, 3.9568, 3.9723, 3.9895, 4.0111, 4.0517, 4.0661, 4.0894, 4.1212,
          4.1729]
      r0:
        soc: [0.05, 0.15, 0.3, 0.6, 1.0]
        values: [0.000784, 0.000766, 0.000772, 0.000745, 0.000815]
      rc:
      - tau: 15.0
        r:
          soc: [0.05, 0.15, 0.3, 0.6, 1.0]
          values: [0.000469, 0.000417, 0.000426, 0.000415, 0.000599]
      - tau: 300.0
        r:
          soc: [0.05, 0.15, 0.3, 0.6, 1.0]
          values: [0.001047, 0.000758, 0.000947, 0.000879, 0.000763]
      # Chosen:
      current_std: 0.2
      rc_std: 2
      mismatch_std: {soc: [0.05, 0.15], values: [0.05, 0.01]}
      overpotential_std: 0.0002
      resistance_std: 0.3
      capacity_std: 3
  groups:
    type: cell-offsets
    follows: average
    inputs: {current: current_A}
    parameters: {cells: 6, cell: *group, voltage_spread: 0.003}
sensors:
  pack_voltage_V: {measures: voltage, std: 0.005, scale: 0.1666667}
  v<1..6>_V: {measures: voltage<1..6>, std: 0.002}
inputs:
  current_A: {nominal: 65}  # discharge is positive
  bend: {estimate: bend, default: 0}
  bend_std: {estimate: bend.std, default: 0.01}
observers:
  pack:
    period: 10
    children:
      average: {period: 1, model: average, estimator: central-difference}
      groups: {period: 10, model: groups, estimator: {type: delta, lag: 1}, average: true}
scenario:
  duration: 3000
  inputs:
    current_A: 65 * sin(t / 20) + 60 * sin(t / 1000)
