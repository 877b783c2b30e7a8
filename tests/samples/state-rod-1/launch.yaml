# Frozen, with the files beside it: an `auto` tree whose leaves are stacked in two processes.
# Each leaf's overlap is a small part of the rod, and ends at a boundary in its neighbour.
format: 1
name: rod
processes: 2
plant:
  defaults: {unit: degC, initial: 22, initial_std: 3, disturbance: 20}
  vertices:
    c<1..60>: {capacitance: 800}
  sinks:
    air: {value: 20}
  sources:
    - {into: c4, power: P1}
    - {into: c29, power: P2}
    - {into: c47, power: P3}
  edges:
    - {type: conduction, from: c<1..59>, to: c<2..60>, conductance: 60}
    - {type: convection, from: c<1..60>, to: air, conductance: 0.5}
sensors:
  T2: {measures: c2, std: 0.1}
  T6: {measures: c6, std: 0.1}
  T10: {measures: c10, std: 0.1}
  T14: {measures: c14, std: 0.1}
  T18: {measures: c18, std: 0.1}
  T22: {measures: c22, std: 0.1}
  T26: {measures: c26, std: 0.1}
  T30: {measures: c30, std: 0.1}
  T34: {measures: c34, std: 0.1}
  T38: {measures: c38, std: 0.1}
  T42: {measures: c42, std: 0.1}
  T46: {measures: c46, std: 0.1}
  T50: {measures: c50, std: 0.1}
  T54: {measures: c54, std: 0.1}
  T58: {measures: c58, std: 0.1}
observers:
  auto: {periods: [2, 8], leaf_size: 12}
scenario:
  duration: 338
  inputs:
    P<1..3>: {between: [0, 150], hold: 60}
