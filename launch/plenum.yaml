# Five hundred cells on one air plenum that has no sensor. There are a hundred modules of five cells, and the
# middle cell of each has a sensor. A sensing cable reads the mean of all the end cells. The leaves' parent
# estimates the plenum, that mean, and the film coefficient that the cells share. The numbers are our own.
# Units: A, ohm, J/K, W/K, W and degC.
format: 1
name: plenum
signals:
  film: 1 +- 20%
  loss: 0.002 * current^2
plant:
  defaults: {unit: degC, initial: 22, initial_std: 2, capacitance: 100, disturbance: 1}
  vertices:
    plenum: {capacitance: 5000, disturbance: 500}
    m<001..100>_1: {}
    m<001..100>_2: {}
    m<001..100>_3: {}
    m<001..100>_4: {}
    m<001..100>_5: {}
  sinks:
    inlet: {value: T_inlet}
  sources:
    - {into: m<001..100>_1, power: loss}
    - {into: m<001..100>_2, power: loss}
    - {into: m<001..100>_3, power: loss}
    - {into: m<001..100>_4, power: loss}
    - {into: m<001..100>_5, power: loss}
  edges:
    - {type: convection, from: plenum, to: inlet, conductance: 250}
    - {type: convection, from: m<001..100>_1, to: plenum, conductance: film}
    - {type: convection, from: m<001..100>_2, to: plenum, conductance: film}
    - {type: convection, from: m<001..100>_3, to: plenum, conductance: film}
    - {type: convection, from: m<001..100>_4, to: plenum, conductance: film}
    - {type: convection, from: m<001..100>_5, to: plenum, conductance: film}
    - {type: conduction, from: m<001..100>_1, to: m<001..100>_2, conductance: 2}
    - {type: conduction, from: m<001..100>_2, to: m<001..100>_3, conductance: 2}
    - {type: conduction, from: m<001..100>_3, to: m<001..100>_4, conductance: 2}
    - {type: conduction, from: m<001..100>_4, to: m<001..100>_5, conductance: 2}
    - {type: conduction, from: m<001..099>_5, to: m<002..100>_1, conductance: 0.5}
  totals:
    ends: {mean: [m<001..100>_1, m<001..100>_5]}
sensors:
  T<001..100>: {measures: m<001..100>_3, std: 0.1}
  T_cable: {measures: ends, std: 0.02}
inputs:
  current: {nominal: 30}
  T_inlet: {nominal: 20}
observers:
  auto: {periods: [2, 10, 60]}
scenario:
  inputs:
    current: {between: [0, 50], hold: 100}
    T_inlet: 20 + 2 * sin(t / 400)
