# The checkpoints beside this file are from ten ticks, t = 0 to 9, of heater = 10 and Ta = 31.
format: 1
name: pair
plant:
  defaults: {unit: degC, capacitance: 1000, initial: 30, initial_std: 2, disturbance: 10}
  vertices: {a: {}, b: {}}
  sources: [{into: a, power: heater}]
  edges: [{type: conduction, from: a, to: b, conductance: 500 +- 10%}]
sensors:
  Ta: {measures: a, std: 0.1}
observers:
  both: {period: 1, vertices: [a, b]}
