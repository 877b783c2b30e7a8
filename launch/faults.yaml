# A sensor drifts and a pump fails, and the alarms name and size each. Press 5 in the monitor to list them.
#
#   tank -+- pump1 - out1 - line1 (plate 1) -+- join - cooler - tank
#         +- pump2 - out2 - line2 (plate 2) -+
#
# Units: Pa, kg/s and metres; J/K, W/K, W and degC. Pump commands are in per cent. The numbers are our own.
format: 1
name: faults
plant:
  vertices:
    p_tank: {unit: Pa, capacitance: 1e-3, initial: 2000, initial_std: 200, disturbance: 1e-4}
    p_out<1..2>: &hose {unit: Pa, capacitance: 2e-9, initial: 25000, initial_std: 2000, disturbance: 5e-6}
    p_join: {<<: *hose, initial: 11000}

    tank: {unit: degC, capacitance: 7000, initial: 22, initial_std: 1, disturbance: 20}
    fluid<1..2>: &small {unit: degC, capacitance: 200, initial: 22, initial_std: 1, disturbance: 2}
    wall<1..2>: {unit: degC, capacitance: 800, initial: 22, initial_std: 1, disturbance: 5}
    cooler: *small
  sinks:
    chiller: {value: 15}
  sources:
    - {into: wall<1..2>, power: load<1..2>}
  edges:
    - {type: pump, name: pump<1..2>, from: p_tank, to: p_out<1..2>, speed: command<1..2>,
       diameter: 0.004, head_per_speed: 0.06, lag: 0.8}
    - {type: pipe, name: line<1..2>, from: p_out<1..2>, to: p_join, diameter: 0.008, length: 2, loss: 12}
    - {type: pipe, from: p_join, to: p_tank, diameter: 0.01, length: 1.6, loss: 3}

    # The flows are metered, so a failed pump does not mislead the thermal observer.
    - {type: advection, from: tank, to: fluid<1..2>, cp: 3500, flow: F<1..2>}
    - {type: advection, from: fluid<1..2>, to: cooler, cp: 3500, flow: F<1..2>}
    - {type: advection, from: cooler, to: tank, cp: 3500, flow: F1 + F2}
    - {type: convection, from: wall<1..2>, to: fluid<1..2>, conductance: 60}
    - {type: convection, from: cooler, to: chiller, conductance: 150}
sensors:
  P_out<1..2>: {measures: p_out<1..2>, std: 100}
  P_join: {measures: p_join, std: 100}
  P_tank: {measures: p_tank, std: 50}
  F<1..2>: {measures: line<1..2>, std: 0.0003}
  T_tank: {measures: tank, std: 0.1}
  T_fluid<1..2>: {measures: fluid<1..2>, std: 0.1}
  T_cooler: {measures: cooler, std: 0.1}
inputs:
  command<1..2>: {nominal: 60}
  load<1..2>: {nominal: 600}
observers:
  system:
    period: 10
    children:
      hydraulics: {period: 1, vertices: [p_tank, p_out<1..2>, p_join], diagnosis: [unknown-input]}
      thermal: {period: 1, vertices: [tank, fluid<1..2>, wall<1..2>, cooler], diagnosis: [signatures]}
scenario:
  duration: 600
  inputs:
    command<1..2>: {between: [45, 80], hold: 40}
    load<1..2>: {between: [200, 1000], hold: 60}
    F<1..2>: 0.06
  faults:
    - {channel: T_tank, kind: drift, start: 30, size: 0.03}
    - {actuator: command2, kind: scale, start: 110, size: 0.75}
