# A water-cooled permanent-magnet motor. Three sensors are fused; eight more, the rotor's among them, only score.
# The parameters are effective values, not physical ones. They were fitted to runs 1-4, 7-9 and 11 of the bench
# data of Liu, Kong, Fan, Li, Peng and Qu, IEEE Trans. Power Electronics 2024, doi 10.1109/TPEL.2024.3409388
# (github.com/Zirui24/lptn_informed_LSTM at 98e4566, MIT licence).
# Those logs have one row a second and no time column, so replay them with --dt 1.
format: 1
name: motor
signals:
  i2: (IdFbk^2 + IqFbk^2) / 300^2
  w: abs(speed) / 4000
plant:
  defaults: {unit: degC, initial: water_outlet, initial_std: 3}
  vertices:
    endwind_1: {capacitance: 258.52, disturbance: 1}
    endwind_2: {capacitance: 26.804, disturbance: 0.4}
    activewind_1: {capacitance: 2557.6, disturbance: 610}
    activewind_2: {capacitance: 3256.1, disturbance: 280}
    slotside: {capacitance: 475.62, disturbance: 4.8}
    slotopen: {capacitance: 1144.6, disturbance: 11}
    slotbottom: {capacitance: 50537, disturbance: 36}
    outer_yoke: {capacitance: 10068, disturbance: 1600}
    endcap: {capacitance: 1508.7, disturbance: 680}
    bearing: {capacitance: 1523.7, disturbance: 1900}
    rotor: {capacitance: 118420, disturbance: 48}
  sinks:
    coolant: {value: water_outlet}
    air: {value: ambient}
  sources:
    - {into: endwind_1, power: 3.85 * i2 + 1.0838 * i2 * w}
    - {into: endwind_2, power: 23.774 * i2 + 17.835 * i2 * w}
    - {into: activewind_1, power: 594 * i2}
    - {into: activewind_2, power: 542.1 * i2 + 1.7491 * i2 * w}
    - {into: slotside, power: 22.478 * i2 + 0.34887 * w + 0.40458 * w^2}
    - {into: slotopen, power: 5313.6 * i2 + 12.422 * w + 11.976 * w^2}
    - {into: slotbottom, power: 62.296 * i2 + 1144.8 * w + 1719.1 * w^2}
    - {into: bearing, power: 0.79964 * w + 66.595 * w^2}
    - {into: rotor, power: 910.35 * w + 1.7847 * w^2 + 2670.8 * i2 * w}
  edges:
    - {type: conduction, from: endwind_1, to: activewind_1, conductance: 5.2179}
    - {type: conduction, from: endwind_2, to: activewind_2, conductance: 6.9046}
    - {type: conduction, from: endwind_1, to: endwind_2, conductance: 18.353}
    - {type: conduction, from: activewind_1, to: activewind_2, conductance: 59.827}
    - {type: conduction, from: activewind_2, to: slotside, conductance: 15.62}
    - {type: conduction, from: activewind_2, to: slotopen, conductance: 70.169}
    - {type: conduction, from: activewind_1, to: slotbottom, conductance: 161.06}
    - {type: conduction, from: slotside, to: slotbottom, conductance: 0.40596}
    - {type: conduction, from: slotopen, to: slotbottom, conductance: 3739.4}
    - {type: conduction, from: slotbottom, to: outer_yoke, conductance: 232.62}
    - {type: conduction, from: activewind_1, to: outer_yoke, conductance: 81.211}
    - {type: conduction, from: slotopen, to: rotor, conductance: 33.184}
    - {type: conduction, from: rotor, to: bearing, conductance: 1.8826}
    - {type: conduction, from: bearing, to: endcap, conductance: 15.249}
    - {type: conduction, from: endcap, to: outer_yoke, conductance: 16.591}
    - {type: conduction, from: endwind_1, to: endcap, conductance: 0.082281}
    - {type: conduction, from: outer_yoke, to: coolant, conductance: 1035.7}
    - {type: conduction, from: endcap, to: coolant, conductance: 17.1}
    - {type: conduction, from: bearing, to: coolant, conductance: 1.2223}
    - {type: conduction, from: endcap, to: air, conductance: 0.048624}
    - {type: conduction, from: rotor, to: air, conductance: 19.953}
sensors:
  endwind_1: {measures: endwind_1, std: 0.1}
  endwind_2: {measures: endwind_2, std: 0.1, fuse: false}
  activewind_1: {measures: activewind_1, std: 0.1, fuse: false}
  activewind_2: {measures: activewind_2, std: 0.1, fuse: false}
  slotside: {measures: slotside, std: 0.1, fuse: false}
  slotopen: {measures: slotopen, std: 0.1, fuse: false}
  slotbottom: {measures: slotbottom, std: 0.1, fuse: false}
  outer_yoke: {measures: outer_yoke, std: 0.1}
  endcap: {measures: endcap, std: 0.1, fuse: false}
  bearing: {measures: bearing, std: 0.1}
  rotor: {measures: rotor, std: 0.1, fuse: false}
inputs:
  IdFbk: {nominal: -45}  # A
  IqFbk: {nominal: 70}  # A
  speed: {nominal: 1500}  # rpm
  water_outlet: {nominal: 25}
  ambient: {nominal: 24.5}
observers:
  motor:
    period: 10
    children:
      stator:
        period: 1
        vertices: [endwind_1, endwind_2, activewind_1, activewind_2, slotside, slotopen, slotbottom, outer_yoke]
      shaft:
        period: 1
        vertices: [rotor, bearing, endcap]
# Stop-and-go driving. A negative IqFbk is braking.
scenario:
  duration: 3600
  process_noise: 0.1  # the fitted disturbances mostly stand for model error, which a simulation lacks
  inputs:
    speed: max(0, 1600 - 1300 * cos(t / 30) - 900 * cos(t / 140))
    IqFbk: {between: [-60, 200], hold: 15}
    IdFbk: {between: [-110, -10], hold: 15}
    water_outlet: 26 - 1.5 * exp(-t / 900)
    ambient: 24.5 + 0.5 * sin(t / 600)
