# The rig, with sensors in the cold plates' fluid and none on their walls.
# shed.py and predictive.py are controllers for it.
format: 1
name: shedding
plant:
  defaults: {unit: degC, initial: 22, initial_std: 3, disturbance: 3}
  fluid: {specific_heat: 3500}
  components:
    tank1: {type: tank, mass: 18 / 7, disturbance: 150}
    tank<2..3>: {type: tank, mass: 2, disturbance: 150}
    tank4: {type: tank, mass: 4, disturbance: 150}
    cp<1..4>: {type: cold_plate, power: load<1..4>, capacitance: 95, conductance: 60,
      wall: {mass: 2, specific_heat: 500, disturbance: 100}}
    hx<1..9>: {type: heat_exchanger, wall: {mass: 1.2, specific_heat: 500},
      a: {mass: 0.1, conductance: 700}, b: {capacitance: 300, conductance: 700}}
    chiller<1..2>: {type: chiller, setpoint: T_chiller<1..2>}
  loops:
    loop1: {flow: flow1, path: [tank1, cp1, hx1.a, hx2.a, tank1]}
    loop2: {flow: flow2, path: [tank2, cp2, hx3.a, hx4.a, tank2]}
    loop3: {flow: flow3, path: [tank3, cp3, hx5.a, hx6.a, tank3]}
    loop4: {flow: flow4, path: [tank4, cp4, hx7.a, hx8.a, hx9.a, tank4]}
    link14: {flow: flow_14, path: [hx1.b, hx9.b, hx1.b]}
    link423: {flow: flow_423, path: [hx8.b, hx3.b, hx5.b, hx8.b]}
    link23: {flow: flow_23, path: [hx4.b, hx6.b, hx4.b]}
    chilled1: {flow: 0.1, path: [chiller1, hx2.b, chiller1]}
    chilled2: {flow: 0.1, path: [chiller2, hx7.b, chiller2]}
sensors:
  T_tank<1..4>: {measures: tank<1..4>, std: 0.1}
  T_cp<1..4>_fluid: {measures: cp<1..4>_fluid, std: 0.1}
  T_hx2_a: {measures: hx2_a, std: 0.1}
  T_hx8_wall: {measures: hx8_wall, std: 0.1, fuse: false}
inputs: {flow<1..4>: {nominal: 0.065}, load<1..4>: {nominal: 300}, T_chiller<1..2>: {nominal: 17},
  flow_14: {nominal: 0.06}, flow_23: {nominal: 0.05}, flow_423: {nominal: 0.05}}
commands:
  most_load<1..4>: {limits: load<1..4>}
observers:
  system:
    period: 60
    children:
      loops14:
        period: 10
        children:
          loop1: {period: 2, vertices: [tank1, cp1, hx1, hx2]}
          loop4: {period: 2, vertices: [tank4, cp4, hx7, hx8, hx9]}
      loops23:
        period: 10
        children:
          loop2: {period: 2, vertices: [tank2, cp2, hx3, hx4]}
          loop3: {period: 2, vertices: [tank3, cp3, hx5, hx6]}
scenario:
  duration: 3600
  inputs:
    flow<1..4>: {between: [0.04, 0.09], hold: 300}
    flow_14: {among: [0, 0.06], hold: 700}  # a valve, shut or open
    flow_23: {among: [0, 0.05], hold: 700}
    flow_423: {between: [0.045, 0.06], hold: 500}
    load<1..4>: {between: [0, 600], hold: 150}
    T_chiller<1..2>: {between: [16, 18], hold: 900}
