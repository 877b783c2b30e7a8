# Two pumps cool two plates, and there is no flow meter. A fast observer estimates the flows from
# pressures, and a slower thermal tree takes them as inputs. The numbers are our own.
#
#   tank -+- pump1 - out1 ------------- line1 (plate 1) -+- join - cooler - drain - tank
#         +- pump2 - out2 - valve - mid2 - line2 (plate 2) -+
#
# Units: Pa, kg/s and metres; J/K, W/K, W and degC. Pump commands are in per cent.
format: 1
name: hydraulic
signals:
  flow: flow1 + flow2
plant:
  vertices:
    # A hydraulic capacitance is in kg/Pa: area / g for a tank, and volume * density / stiffness for a hose.
    p_tank: {unit: Pa, capacitance: 1e-3, initial: 2000, initial_std: 200, disturbance: 1e-4}
    p_out1: &hose {unit: Pa, capacitance: 2e-9, initial: 25000, initial_std: 2000, disturbance: 5e-6}
    p_out2: *hose
    p_mid2: {<<: *hose, initial: 22000}
    p_join: {<<: *hose, initial: 11000}
    p_drain: {<<: *hose, initial: 4000}
    # How far the first line has silted up is unknown, and changes slowly.
    fouling: {capacitance: 1, initial: 6, initial_std: 2, disturbance: 0.02, min: 0}

    tank: {unit: degC, capacitance: 7000, initial: 22, initial_std: 2, disturbance: 20}
    fluid1: &small {unit: degC, capacitance: 200, initial: 22, initial_std: 2, disturbance: 2}
    wall1: &metal {unit: degC, capacitance: 800, initial: 22, initial_std: 2, disturbance: 15}
    fluid2: *small
    wall2: *metal
    mixer: *small
    cooler_fluid: *small
    cooler_wall: *metal
  sinks:
    chiller: {value: T_chiller}
  sources:
    - {into: wall1, power: load1}
    - {into: wall2, power: load2}
  edges:
    - {type: pump, name: pump1, from: p_tank, to: p_out1, speed: command1, diameter: 0.004, head_per_speed: 0.06, lag: 0.8}
    - {type: pump, name: pump2, from: p_tank, to: p_out2, speed: command2, diameter: 0.004, head_per_speed: 0.06, lag: 0.8}
    - {type: pipe, name: line1, from: p_out1, to: p_join, diameter: 0.008, length: 2, loss: 6 + x(fouling)}
    - {type: valve, from: p_out2, to: p_mid2, diameter: 0.008, loss: 3, opening: valve}
    - {type: pipe, name: line2, from: p_mid2, to: p_join, diameter: 0.008, length: 2, loss: 8}
    - {type: pipe, from: p_join, to: p_drain, diameter: 0.01, length: 1, loss: 3}
    - {type: pipe, from: p_drain, to: p_tank, diameter: 0.01, length: 0.6}

    - {type: advection, from: tank, to: fluid1, cp: 3500, flow: flow1}
    - {type: advection, from: fluid1, to: mixer, cp: 3500, flow: flow1}
    - {type: advection, from: tank, to: fluid2, cp: 3500, flow: flow2}
    - {type: advection, from: fluid2, to: mixer, cp: 3500, flow: flow2}
    - {type: advection, from: mixer, to: cooler_fluid, cp: 3500, flow: flow}
    - {type: advection, from: cooler_fluid, to: tank, cp: 3500, flow: flow}
    - {type: convection, from: wall1, to: fluid1, conductance: 60}
    - {type: convection, from: wall2, to: fluid2, conductance: 60}
    - {type: convection, from: cooler_fluid, to: cooler_wall, conductance: 300}
    - {type: convection, from: cooler_wall, to: chiller, conductance: 300}
sensors:
  P_out1: {measures: p_out1, std: 100}
  P_join: {measures: p_join, std: 100}
  P_tank: {measures: p_tank, std: 50}
  dP_pump2: {measures: p_out2 - p_tank, std: 100}
  T_tank: {measures: tank, std: 0.1}
  T_mixer: {measures: mixer, std: 0.1}
inputs:
  flow1: {estimate: line1, nominal: 0.06}
  flow2: {estimate: line2, nominal: 0.06}
  command1: {nominal: 60}
  command2: {nominal: 60}
  valve: {nominal: 1}
  load1: {nominal: 600}
  load2: {nominal: 600}
  T_chiller: {nominal: 15}
observers:
  system:
    period: 10
    children:
      hydraulics:
        period: 0.5
        estimator: extended
        vertices: [p_tank, p_out1, p_out2, p_mid2, p_join, p_drain, fouling]
      thermal:
        period: 10
        children:
          plates: {period: 2, vertices: [fluid1, wall1, fluid2, wall2, mixer]}
          cooling: {period: 2, vertices: [tank, cooler_fluid, cooler_wall]}
scenario:
  duration: 600
  inputs:
    command1: {between: [45, 80], hold: 40}
    command2: {between: [45, 80], hold: 40}
    valve: {among: [0.3, 0.6, 1], hold: 90}
    load1: {between: [200, 1000], hold: 60}
    load2: {between: [200, 1000], hold: 60}
