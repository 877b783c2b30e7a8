# Frozen, with the files beside it: checkpoints of format 2, of leaves whose detectors are quiet.
format: 1
name: quiet
diagnosis: true
processes: 2
max_order: 6
plant:
  defaults: {unit: degC, capacitance: 4000, initial: 20, initial_std: 10, disturbance: 5}
  vertices: {a: {}, b: {}, c: {}, d: {}, e: {}, f: {}, g: {}, h: {}}
  sinks: {air: {value: 20}}
  sources: [{into: a, power: load}]
  edges:
    - {type: conduction, from: a, to: b, conductance: 100}
    - {type: conduction, from: b, to: c, conductance: 100}
    - {type: conduction, from: c, to: d, conductance: 100}
    - {type: conduction, from: d, to: e, conductance: 100}
    - {type: conduction, from: e, to: f, conductance: 100}
    - {type: conduction, from: f, to: g, conductance: 100}
    - {type: conduction, from: g, to: h, conductance: 100}
    - {type: conduction, from: h, to: air, conductance: fan}
sensors:
  Ta: {measures: a, std: 0.1}
  Te: {measures: e, std: 0.1}
  Th: {measures: h, std: 0.1}
inputs: {fan: {nominal: 10}}
observers:
  auto: {periods: [2, 8], leaf_size: 3}
scenario:
  inputs: {load: {between: [0, 900], hold: 30}, fan: 10 + sin(t / 50)}
