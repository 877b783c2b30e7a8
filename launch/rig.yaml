# Four pumped coolant loops, each with a tank, a heated cold plate and heat exchangers, cooled by two chillers.
# It is sized like the testbed in Tannous (2020), chapter 4; the wiring and the numbers are our own.
# Units: J/K, W/K, W, kg/s and degC.
format: 1
name: rig
plant:
  defaults: {unit: degC, initial: 22.0, initial_std: 3.0, disturbance: 3.0}
  vertices:
    tank1: {capacitance: 9000, disturbance: 150}
    cp1_fluid: {capacitance: 95}
    cp1_wall: {capacitance: 1000, disturbance: 100}
    hx1_a: {capacitance: 350}
    hx1_wall: {capacitance: 600}
    hx1_b: {capacitance: 300}
    hx2_a: {capacitance: 350}
    hx2_wall: {capacitance: 600}
    hx2_b: {capacitance: 300}
    tank2: {capacitance: 7000, disturbance: 150}
    cp2_fluid: {capacitance: 95}
    cp2_wall: {capacitance: 1000, disturbance: 100}
    hx3_a: {capacitance: 350}
    hx3_wall: {capacitance: 600}
    hx3_b: {capacitance: 300}
    hx4_a: {capacitance: 350}
    hx4_wall: {capacitance: 600}
    hx4_b: {capacitance: 300}
    tank3: {capacitance: 7000, disturbance: 150}
    cp3_fluid: {capacitance: 95}
    cp3_wall: {capacitance: 1000, disturbance: 100}
    hx5_a: {capacitance: 350}
    hx5_wall: {capacitance: 600}
    hx5_b: {capacitance: 300}
    hx6_a: {capacitance: 350}
    hx6_wall: {capacitance: 600}
    hx6_b: {capacitance: 300}
    tank4: {capacitance: 14000, disturbance: 150}
    cp4_fluid: {capacitance: 95}
    cp4_wall: {capacitance: 1000, disturbance: 100}
    hx7_a: {capacitance: 350}
    hx7_wall: {capacitance: 600}
    hx7_b: {capacitance: 300}
    hx8_a: {capacitance: 350}
    hx8_wall: {capacitance: 600}
    hx8_b: {capacitance: 300}
    hx9_a: {capacitance: 350}
    hx9_wall: {capacitance: 600}
    hx9_b: {capacitance: 300}
  sinks:
    chiller1: {value: T_chiller1}
    chiller2: {value: T_chiller2}
  sources:
  - {into: cp1_wall, power: load1}
  - {into: cp2_wall, power: load2}
  - {into: cp3_wall, power: load3}
  - {into: cp4_wall, power: load4}
  edges:
  - {type: convection, from: cp1_wall, to: cp1_fluid, conductance: 60.0}
  - {type: convection, from: hx1_a, to: hx1_wall, conductance: 700.0}
  - {type: convection, from: hx1_wall, to: hx1_b, conductance: 700.0}
  - {type: convection, from: hx2_a, to: hx2_wall, conductance: 700.0}
  - {type: convection, from: hx2_wall, to: hx2_b, conductance: 700.0}
  - {type: advection, from: tank1, to: cp1_fluid, cp: 3500, flow: flow1}
  - {type: advection, from: cp1_fluid, to: hx1_a, cp: 3500, flow: flow1}
  - {type: advection, from: hx1_a, to: hx2_a, cp: 3500, flow: flow1}
  - {type: advection, from: hx2_a, to: tank1, cp: 3500, flow: flow1}
  - {type: convection, from: cp2_wall, to: cp2_fluid, conductance: 60.0}
  - {type: convection, from: hx3_a, to: hx3_wall, conductance: 700.0}
  - {type: convection, from: hx3_wall, to: hx3_b, conductance: 700.0}
  - {type: convection, from: hx4_a, to: hx4_wall, conductance: 700.0}
  - {type: convection, from: hx4_wall, to: hx4_b, conductance: 700.0}
  - {type: advection, from: tank2, to: cp2_fluid, cp: 3500, flow: flow2}
  - {type: advection, from: cp2_fluid, to: hx3_a, cp: 3500, flow: flow2}
  - {type: advection, from: hx3_a, to: hx4_a, cp: 3500, flow: flow2}
  - {type: advection, from: hx4_a, to: tank2, cp: 3500, flow: flow2}
  - {type: convection, from: cp3_wall, to: cp3_fluid, conductance: 60.0}
  - {type: convection, from: hx5_a, to: hx5_wall, conductance: 700.0}
  - {type: convection, from: hx5_wall, to: hx5_b, conductance: 700.0}
  - {type: convection, from: hx6_a, to: hx6_wall, conductance: 700.0}
  - {type: convection, from: hx6_wall, to: hx6_b, conductance: 700.0}
  - {type: advection, from: tank3, to: cp3_fluid, cp: 3500, flow: flow3}
  - {type: advection, from: cp3_fluid, to: hx5_a, cp: 3500, flow: flow3}
  - {type: advection, from: hx5_a, to: hx6_a, cp: 3500, flow: flow3}
  - {type: advection, from: hx6_a, to: tank3, cp: 3500, flow: flow3}
  - {type: convection, from: cp4_wall, to: cp4_fluid, conductance: 60.0}
  - {type: convection, from: hx7_a, to: hx7_wall, conductance: 700.0}
  - {type: convection, from: hx7_wall, to: hx7_b, conductance: 700.0}
  - {type: convection, from: hx8_a, to: hx8_wall, conductance: 700.0}
  - {type: convection, from: hx8_wall, to: hx8_b, conductance: 700.0}
  - {type: convection, from: hx9_a, to: hx9_wall, conductance: 700.0}
  - {type: convection, from: hx9_wall, to: hx9_b, conductance: 700.0}
  - {type: advection, from: tank4, to: cp4_fluid, cp: 3500, flow: flow4}
  - {type: advection, from: cp4_fluid, to: hx7_a, cp: 3500, flow: flow4}
  - {type: advection, from: hx7_a, to: hx8_a, cp: 3500, flow: flow4}
  - {type: advection, from: hx8_a, to: hx9_a, cp: 3500, flow: flow4}
  - {type: advection, from: hx9_a, to: tank4, cp: 3500, flow: flow4}
  - {type: advection, from: hx1_b, to: hx9_b, cp: 3500, flow: flow_14}
  - {type: advection, from: hx9_b, to: hx1_b, cp: 3500, flow: flow_14}
  - {type: advection, from: hx8_b, to: hx3_b, cp: 3500, flow: flow_423}
  - {type: advection, from: hx3_b, to: hx5_b, cp: 3500, flow: flow_423}
  - {type: advection, from: hx5_b, to: hx8_b, cp: 3500, flow: flow_423}
  - {type: advection, from: hx4_b, to: hx6_b, cp: 3500, flow: flow_23}
  - {type: advection, from: hx6_b, to: hx4_b, cp: 3500, flow: flow_23}
  - {type: advection, from: chiller1, to: hx2_b, cp: 3500, flow: 0.1}
  - {type: advection, from: hx2_b, to: chiller1, cp: 3500, flow: 0.1}
  - {type: advection, from: chiller2, to: hx7_b, cp: 3500, flow: 0.1}
  - {type: advection, from: hx7_b, to: chiller2, cp: 3500, flow: 0.1}
sensors:
  T_tank1: {measures: tank1, std: 0.1}
  T_cp1_wall: {measures: cp1_wall, std: 0.1}
  T_tank2: {measures: tank2, std: 0.1}
  T_cp2_wall: {measures: cp2_wall, std: 0.1}
  T_tank3: {measures: tank3, std: 0.1}
  T_cp3_wall: {measures: cp3_wall, std: 0.1}
  T_tank4: {measures: tank4, std: 0.1}
  T_cp4_wall: {measures: cp4_wall, std: 0.1}
  T_hx2_a: {measures: hx2_a, std: 0.1}
  # Validation sensors are scored against the estimates, and never used to make them.
  T_cp2_fluid: {measures: cp2_fluid, std: 0.1, fuse: false}
  T_hx8_wall: {measures: hx8_wall, std: 0.1, fuse: false}
inputs:
  flow1: {nominal: 0.065}
  flow2: {nominal: 0.065}
  flow3: {nominal: 0.065}
  flow4: {nominal: 0.065}
  flow_14: {nominal: 0.06}
  flow_23: {nominal: 0.05}
  flow_423: {nominal: 0.05}
  load1: {nominal: 300}
  load2: {nominal: 300}
  load3: {nominal: 300}
  load4: {nominal: 300}
  T_chiller1: {nominal: 17}
  T_chiller2: {nominal: 17}
observers:
  system:
    period: 60
    children:
      loops14:
        period: 10
        children:
          loop1:
            period: 2
            vertices: [tank1, cp1_fluid, cp1_wall, hx1_a, hx1_wall, hx1_b, hx2_a, hx2_wall, hx2_b]
          loop4:
            period: 2
            vertices: [tank4, cp4_fluid, cp4_wall, hx7_a, hx7_wall, hx7_b, hx8_a, hx8_wall, hx8_b, hx9_a, hx9_wall,
              hx9_b]
      loops23:
        period: 10
        children:
          loop2:
            period: 2
            vertices: [tank2, cp2_fluid, cp2_wall, hx3_a, hx3_wall, hx3_b, hx4_a, hx4_wall, hx4_b]
          loop3:
            period: 2
            vertices: [tank3, cp3_fluid, cp3_wall, hx5_a, hx5_wall, hx5_b, hx6_a, hx6_wall, hx6_b]
scenario:
  duration: 3600
  inputs:
    flow1: {between: [0.04, 0.09], hold: 300}
    flow2: {between: [0.04, 0.09], hold: 300}
    flow3: {between: [0.04, 0.09], hold: 300}
    flow4: {between: [0.04, 0.09], hold: 300}
    flow_14: {among: [0, 0.06], hold: 700}  # a valve, shut or open
    flow_23: {among: [0, 0.05], hold: 700}
    flow_423: {between: [0.045, 0.06], hold: 500}
    load1: {between: [0, 600], hold: 150}
    load2: {between: [0, 600], hold: 150}
    load3: {between: [0, 600], hold: 150}
    load4: {between: [0, 600], hold: 150}
    T_chiller1: {between: [16, 18], hold: 900}
    T_chiller2: {between: [16, 18], hold: 900}
