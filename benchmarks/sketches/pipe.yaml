# 39 m of steel pipe in eight cells. The outlet's water is fused, and the wall at each end validates.
format: 1
name: pipe
signals: {film: "~1000 * flow^0.8"}
plant:
  defaults: {unit: degC, initial: T_outlet, initial_std: ~0.5, disturbance: ~300}
  vertices:
    water1: {capacitance: &water ~44000, unknown_load: {std: ~200, time: ~60}}
    wall1: {capacitance: &wall ~12000, disturbance: &d ~100}
    water2: {capacitance: *water}
    wall2: {capacitance: *wall, disturbance: *d}
    water3: {capacitance: *water}
    wall3: {capacitance: *wall, disturbance: *d}
    water4: {capacitance: *water}
    wall4: {capacitance: *wall, disturbance: *d}
    water5: {capacitance: *water}
    wall5: {capacitance: *wall, disturbance: *d}
    water6: {capacitance: *water}
    wall6: {capacitance: *wall, disturbance: *d}
    water7: {capacitance: *water}
    wall7: {capacitance: *wall, disturbance: *d}
    water8: {capacitance: *water}
    wall8: {capacitance: *wall, disturbance: *d}
  sinks:
    inlet: {value: T_inlet}
    drain: {value: 0}
    air: {value: 18}
  edges:
    - {type: advection, from: inlet, to: water1, flow: flow, cp: 4180}
    - {type: advection, from: water1, to: water2, flow: flow, cp: 4180}
    - {type: advection, from: water2, to: water3, flow: flow, cp: 4180}
    - {type: advection, from: water3, to: water4, flow: flow, cp: 4180}
    - {type: advection, from: water4, to: water5, flow: flow, cp: 4180}
    - {type: advection, from: water5, to: water6, flow: flow, cp: 4180}
    - {type: advection, from: water6, to: water7, flow: flow, cp: 4180}
    - {type: advection, from: water7, to: water8, flow: flow, cp: 4180}
    - {type: advection, from: water8, to: drain, flow: flow, cp: 4180}
    - {type: convection, from: water1, to: wall1, conductance: film}
    - {type: conduction, from: wall1, to: air, conductance: &loss ~2}
    - {type: convection, from: water2, to: wall2, conductance: film}
    - {type: conduction, from: wall2, to: air, conductance: *loss}
    - {type: convection, from: water3, to: wall3, conductance: film}
    - {type: conduction, from: wall3, to: air, conductance: *loss}
    - {type: convection, from: water4, to: wall4, conductance: film}
    - {type: conduction, from: wall4, to: air, conductance: *loss}
    - {type: convection, from: water5, to: wall5, conductance: film}
    - {type: conduction, from: wall5, to: air, conductance: *loss}
    - {type: convection, from: water6, to: wall6, conductance: film}
    - {type: conduction, from: wall6, to: air, conductance: *loss}
    - {type: convection, from: water7, to: wall7, conductance: film}
    - {type: conduction, from: wall7, to: air, conductance: *loss}
    - {type: convection, from: water8, to: wall8, conductance: film}
    - {type: conduction, from: wall8, to: air, conductance: *loss}
sensors:
  T_outlet: {measures: water8, std: ~0.1}
  W_outlet: {measures: wall8, std: 0.1, fuse: false}
  W_inlet: {measures: wall1, std: 0.1, fuse: false}
observers:
  auto: {periods: [3]}
