# Hot water through 39 m of insulated steel pipe: the test bench of the University of Liege (Sartor; van der
# Heijde et al. 2017, doi 10.1016/j.enconman.2017.08.072). Every size is the bench's own, and nothing is fitted.
# No sensor is fused, so the outlet is a pure prediction. benchmarks/pipes.py scores it.
format: 1
name: pipe
plant:
  defaults: {unit: degC, initial: T_inlet, initial_std: 0.5}  # it starts at the first inlet reading
  sinks:
    supply: {value: T_inlet}
  components:
    pipe:
      type: pipe
      length: 39
      diameter: 0.05248
      cells: 40
      wall: {outer_diameter: 0.0603, density: 7800, specific_heat: 480}
      insulation: {thickness: 0.013, conductivity: 0.04}
      outside_film: 5
      ambient: 18
  loops:
    bench: {fluid: water, flow: flow, path: [supply, pipe, supply]}
sensors:
  T_outlet: {measures: pipe.outlet, std: 0.1, fuse: false}
inputs:
  flow: {nominal: 1}
  T_inlet: {nominal: 40}
observers:
  pipe: {period: 1, vertices: [pipe]}
scenario:
  duration: 600
  inputs:
    T_inlet: {steps: {0: 18, 20: 52, 400: 30}}
