# The heating of a battery pack, at its three thermometers. One is fused, and two validate.
format: 1
name: pack
plant:
  defaults: {unit: degC, initial: temp1_C, initial_std: ~0.5, disturbance: ~5}
  vertices:
    a: {capacitance: 4000, unknown_load: &load {std: ~1, time: ~1000}}
    b: {capacitance: ~4000, unknown_load: *load}
    c: {capacitance: ~4000, unknown_load: *load}
  sinks:
    air: {value: ~23}
  sources:
    - {into: a, power: ~0.002 * current_A^2}
    - {into: b, power: ~0.002 * current_A^2}
    - {into: c, power: ~0.002 * current_A^2}
  edges:
    - {type: conduction, from: a, to: b, conductance: &k ~2}
    - {type: conduction, from: b, to: c, conductance: *k}
    - {type: convection, from: a, to: air, conductance: ~0.5}
    - {type: convection, from: b, to: air, conductance: ~0.2}
    - {type: convection, from: c, to: air, conductance: ~0.5}
sensors:
  temp1_C: {measures: a, std: 0.2}
  temp2_C: {measures: b, std: 0.2, fuse: false}
  temp3_C: {measures: c, std: 0.2, fuse: false}
observers:
  auto: {periods: [5]}
