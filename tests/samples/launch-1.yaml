# Every key of format 1. Frozen: files like this one must load, and mean the same, in every later version.
format: 1
name: sample
scheme: aggregate
clock: wall
wait: 0.5
lateness: 30
stamp_on_arrival: [plc]
gate: 1e-6
max_order: 50
processes: 2
signals:
  heat: 2 * squared
  squared: amps^2
plant:
  defaults: {unit: °C, initial: T_tank, initial_std: 3, disturbance: 2, capacitance: 100}
  vertices:
    tank: {capacitance: 9e3, initial: 20, initial_std: 1, disturbance: 150, unit: K}
    plate: {capacitance: 1000}
    pipe:
    wall: {capacitance: 600.5}
  sinks:
    air: {value: T_air}
  sources:
    - {into: plate, power: heat}
  edges:
    - {type: conduction, from: plate, to: tank, conductance: 60}
    - {type: convection, from: wall, to: air, conductance: 5}
    - {type: conduction, from: pipe, to: wall, conductance: 70}
    - {type: advection, from: tank, to: pipe, cp: 3500, flow: flow}
    - {type: advection, from: pipe, to: tank, cp: 3500, flow: flow}
inputs:
  flow: {nominal: 0.05, default: 0.01, scale: 0.001, offset: -0.002, min: 0, max: 1, timeout: 20}
sensors:
  T_tank: {measures: tank, std: 0.1, scale: 0.5, offset: -40, min: -20, max: 120, timeout: 5}
  T_wall: {measures: wall, std: 0.2, fuse: false}
observers:
  top:
    period: 0.9
    host: desk
    aggregation: spectral
    order: 2
    groups:
      hot: [tank, plate]
    children:
      store: {period: 0.1, vertices: [tank, plate], overlap: [pipe]}
      line:
        period: 0.3
        host: shed
        children:
          duct: {period: 0.1, vertices: [pipe, wall], overlap: 1}
# What the simulator does.
scenario:
  duration: 60
  seed: 7
  sensor_noise: 2
  process_noise: 0.5
  parameter_error: 0.1
  inputs:
    flow: {between: [0.04, 0.09], hold: 30}
    amps: {among: [0, 10], hold: 15}
    T_air: {steps: {0: 20, 10: 25}}
    T_tank: 20 + t
  faults:
    - {channel: T_tank, kind: step, start: 10, end: 20, size: 2}
    - {channel: T_tank, kind: drift, start: 30, size: 0.01}
    - {channel: T_wall, kind: stuck}
    - {channel: flow, kind: dropout, size: 0.2}
