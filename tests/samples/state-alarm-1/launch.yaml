# Frozen, with the files beside it: an `auto` tree in one process, with diagnosis and a standing alarm.
# It has an unknown load, a bound and a named edge.
format: 1
name: alarm
processes: 1
diagnosis: true
plant:
  defaults: {unit: degC, initial: 22, initial_std: 2, disturbance: 5}
  vertices:
    c<1..4>: {capacitance: 800}
    c5: {capacitance: 800, unknown_load: {std: 10, time: 500}}
    c<6..8>: {capacitance: 800}
    c9: {capacitance: 800, min: 0}
  sinks:
    air: {value: 20}
  sources:
    - {into: c1, power: heater}
  edges:
    - {type: conduction, from: c<1..8>, to: c<2..9>, conductance: 40}
    - {type: convection, from: c<1..8>, to: air, conductance: 0.5}
    - {type: convection, name: loss, from: c9, to: air, conductance: 5}
sensors:
  T1: {measures: c1, std: 0.1}
  T3: {measures: c3, std: 0.1}
  T4: {measures: c4, std: 0.1}
  T6: {measures: c6, std: 0.1}
  T8: {measures: c8, std: 0.1}
observers:
  auto: {periods: [2, 8], leaf_size: 4}
scenario:
  duration: 258
  inputs:
    heater: {between: [0, 150], hold: 60}
  faults:
    - {channel: T3, kind: step, start: 160, size: 2}
