# Frozen, with the files beside it: an `auto` tree of three levels, with a process for each observer.
# The rooms are so closely coupled that each leaf's overlap covers most of the plant.
format: 1
name: offices
plant:
  defaults: {unit: degC, initial: 22, initial_std: 3, disturbance: 3}
  vertices:
    room<1..20>: {capacitance: 250000, disturbance: 400}
    wall<1..20>: {capacitance: 4000000, disturbance: 300}
    radiator<1..20>: {capacitance: 30000}
  sinks:
    outside: {value: T_outside}
    boiler: {value: 55}
  edges:
    - {type: convection, from: room<1..20>, to: wall<1..20>, conductance: 250}
    - {type: conduction, from: wall<1..20>, to: outside, conductance: 20}
    - {type: convection, from: radiator<1..20>, to: room<1..20>, conductance: 50}
    - {type: conduction, from: room<1..19>, to: room<2..20>, conductance: 120}
    - {type: conduction, from: room<1..15>, to: room<6..20>, conductance: 90}
    - {type: advection, from: boiler, to: radiator<1..5>, cp: 4180, flow: valve<1..5>}
    - {type: advection, from: radiator<1..5>, to: radiator<6..10>, cp: 4180, flow: valve<1..5>}
    - {type: advection, from: radiator<6..10>, to: radiator<11..15>, cp: 4180, flow: valve<1..5>}
    - {type: advection, from: radiator<11..15>, to: radiator<16..20>, cp: 4180, flow: valve<1..5>}
    - {type: advection, from: radiator<16..20>, to: boiler, cp: 4180, flow: valve<1..5>}
sensors:
  T<1..3>: {measures: room<1..3>, std: 0.1}
  T<9..12>: {measures: room<9..12>, std: 0.1}
  T<18..20>: {measures: room<18..20>, std: 0.1}
observers:
  auto: {periods: [60, 120, 240], leaf_size: 18}
scenario:
  duration: 12060
  inputs:
    T_outside: 5 + 3 * sin(t / 9000)
    valve<1..5>: {among: [0, 0.04, 0.08], hold: 1500}
