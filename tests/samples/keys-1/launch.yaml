# Frozen, with keys.json beside it. This network gives every kind of public message, and fills every `--json`.
format: 1
name: keys
processes: 1
diagnosis: true
plant:
  defaults: {unit: degC, initial: 22, initial_std: 1, disturbance: 5}
  vertices:
    c<1..4>: {capacitance: 800}
  sinks:
    air: {value: 20}
  sources:
    - {into: c1, power: heater}
  edges:
    - {type: conduction, from: c<1..3>, to: c<2..4>, conductance: 40}
    - {type: convection, name: loss, from: c4, to: air, conductance: fan}
sensors:
  T<1..4>: {measures: c<1..4>, std: 0.1}
  spare: {measures: c2, std: 0.1, fuse: false}
observers:
  top:
    period: 2
    groups: {whole: [c<1..4>]}
    children:
      hot: {period: 1, vertices: [c1, c2], overlap: 1}
      cold: {period: 1, vertices: [c3, c4], overlap: 1}
scenario:
  duration: 201
  inputs:
    heater: {between: [0, 150], hold: 60}
    fan: 5
  faults:
    - {channel: T1, kind: step, start: 60, end: 90, size: 3}
    - {channel: T4, kind: step, start: 170, size: 3}
