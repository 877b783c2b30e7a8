# The smallest hierarchy: the two sides of a heat exchanger, from Tannous (2020), section 3.6.1.
# The capacitances, cp, conductance, inlet temperatures and periods are that example's.
# The noise levels, the start and the flows are our own. For its coupling too, add `scheme: aggregate`.
format: 1
name: two-state
plant:
  defaults: {unit: degC, initial: 30, initial_std: 3, disturbance: 100}
  vertices:
    h1: {capacitance: 350}
    h2: {capacitance: 300}
  sinks:
    s1: {value: 20}
    s2: {value: 40}
  edges:
    - {type: convection, from: h1, to: h2, conductance: 2916}
    # Each stream comes in at its sink's temperature, and leaves at its vertex's.
    - {type: advection, from: s1, to: h1, cp: 3500, flow: u1}
    - {type: advection, from: h1, to: s1, cp: 3500, flow: u1}
    - {type: advection, from: s2, to: h2, cp: 3500, flow: u2}
    - {type: advection, from: h2, to: s2, cp: 3500, flow: u2}
sensors:
  T_h1: {measures: h1, std: 0.2}
  T_h2: {measures: h2, std: 0.2}
inputs:
  u1: {nominal: 0.05}  # kg/s
  u2: {nominal: 0.05}
observers:
  top:
    period: 10
    groups:
      exchanger: [h1, h2]
    children:
      cold: {period: 1, vertices: [h1]}
      hot: {period: 1, vertices: [h2]}
scenario:
  duration: 600
  inputs:
    u1: {steps: {0: 0.05, 100: 0.09, 250: 0.03, 450: 0.06}}
    u2: {steps: {0: 0.05, 180: 0.02, 350: 0.08, 520: 0.04}}
