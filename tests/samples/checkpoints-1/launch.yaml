# The checkpoints beside this file are from ten ticks, t = 0 to 9, of heater = 10, Ta = 31 and Tb = 30.
format: 1
name: pair
plant:
  defaults: {capacitance: 1000, initial: 0, initial_std: 50, disturbance: 10}
  vertices: {a: {}, b: {}}
  sources: [{into: a, power: heater}]
  edges: [{type: conduction, from: a, to: b, conductance: 1}]
sensors:
  Ta: {measures: a, std: 0.1}
  Tb: {measures: b, std: 0.1}
observers:
  top:
    period: 2
    groups: {both: [a, b]}
    children:
      hot: {period: 1, vertices: [a], overlap: 0}
      cold: {period: 1, vertices: [b], overlap: 0}
