# A water-cooled permanent-magnet motor. Three sensors are fused; eight more, the rotor's among them, only score.
# A number with a tilde is free: motor-sketch.yaml has guesses, and `tiersense fit` makes motor.yaml from it.
# Fitted values are effective ones, not physical ones. They come from runs 1-4, 7-9 and 11 of the bench
# data of Liu, Kong, Fan, Li, Peng and Qu, IEEE Trans. Power Electronics 2024, doi 10.1109/TPEL.2024.3409388
# (github.com/Zirui24/lptn_informed_LSTM at 98e4566, MIT licence).
# Those logs have one row a second and no time column, so read them with --dt 1.
format: 1
name: motor
signals:
  i2: (IdFbk^2 + IqFbk^2) / 300^2
  w: abs(speed) / 4000
plant:
  defaults: {unit: degC, initial: endwind_1, initial_std: ~1.722, disturbance: ~64.65}
  vertices:
    endwind_1: {capacitance: ~1678, unknown_load: {std: ~20.27, time: &winding ~226.3}}
    endwind_2: {capacitance: ~106.7, unknown_load: {std: ~19.66, time: *winding}}
    activewind_1: {capacitance: ~1473, unknown_load: {std: ~18.36, time: *winding}}
    activewind_2: {capacitance: ~1369, unknown_load: {std: ~4.418, time: *winding}}
    slotside: {capacitance: ~543, unknown_load: {std: ~2.707, time: *winding}}
    slotopen: {capacitance: ~276.3, unknown_load: {std: ~3.23, time: *winding}}
    slotbottom: {capacitance: ~1671, unknown_load: {std: ~23.41, time: *winding}}
    outer_yoke:
      capacitance: 5000  # one value is held, since temperatures alone cannot give the scale of the watts
      initial: outer_yoke
      disturbance: ~69.32
      unknown_load: {std: ~227.3, time: &housing ~1090}
    endcap: {capacitance: ~1857, initial: outer_yoke, unknown_load: {std: ~13.2, time: *housing}}
    bearing: {capacitance: ~630.7, initial: bearing, disturbance: ~4.879, unknown_load: {std: ~10.16, time: *housing}}
    rotor:
      capacitance: ~9874
      initial: ambient + ~4.156 * max(0, min(bearing, endwind_1) - water_outlet - ~0.2712)
      initial_std: ~10.06
      disturbance: ~198.2
      unknown_load: {std: ~26.95, time: ~351.4}
  sinks:
    coolant: {value: water_outlet}
    air: {value: ambient}
  sources:
    - {into: endwind_1, power: ~136 * i2 + ~13.74 * i2 * w}
    - {into: endwind_2, power: ~28.9 * i2 + ~40.05 * i2 * w}
    - {into: activewind_1, power: ~118.9 * i2 + ~184.4 * i2 * w}
    - {into: activewind_2, power: ~238.5 * i2 + ~12.59 * i2 * w}
    - {into: slotside, power: ~31.03 * i2 + ~2.153 * w}
    - {into: slotopen, power: ~108.8 * i2 + ~6.859 * w}
    - {into: slotbottom, power: ~43.67 * i2 + ~62.28 * w + ~42.44 * w^2}
    - {into: bearing, power: ~8.694 * w + ~8.123 * w^2}
    - {into: rotor, power: ~53.08 * w + ~125.5 * w^2 + ~225.6 * i2 * sqrt(w) + ~9.656 * i2}
  edges:
    - {type: conduction, from: endwind_1, to: activewind_1, conductance: ~19.04}
    - {type: conduction, from: endwind_2, to: activewind_2, conductance: ~34.5}
    - {type: conduction, from: endwind_1, to: endwind_2, conductance: ~14.26}
    - {type: conduction, from: activewind_1, to: activewind_2, conductance: ~31.54}
    - {type: conduction, from: activewind_2, to: slotside, conductance: ~14.32}
    - {type: conduction, from: activewind_2, to: slotopen, conductance: ~26.57}
    - {type: conduction, from: activewind_1, to: slotbottom, conductance: ~21.86}
    - {type: conduction, from: slotside, to: slotbottom, conductance: ~3.002}
    - {type: conduction, from: slotopen, to: slotbottom, conductance: ~112.2}
    - {type: conduction, from: slotbottom, to: outer_yoke, conductance: ~5.705}
    - {type: conduction, from: activewind_1, to: outer_yoke, conductance: ~30.16}
    - {type: conduction, from: slotopen, to: rotor, conductance: ~1.41 + ~3.693 * w}
    - {type: conduction, from: rotor, to: bearing, conductance: ~0.5984 + ~0.9709 * w}
    - {type: conduction, from: bearing, to: endcap, conductance: ~5.943}
    - {type: conduction, from: endcap, to: outer_yoke, conductance: ~11.32}
    - {type: conduction, from: endwind_1, to: endcap, conductance: ~0.2406}
    - {type: conduction, from: outer_yoke, to: coolant, conductance: ~172.6}
    - {type: conduction, from: endcap, to: coolant, conductance: ~6.996}
    - {type: conduction, from: bearing, to: coolant, conductance: ~0.8226}
    - {type: conduction, from: endcap, to: air, conductance: ~1.35}
    - {type: conduction, from: rotor, to: air, conductance: ~1.471 + ~2.751 * w}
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
    endwind_1: 25  # these three only give the start
    outer_yoke: 25
    bearing: 25
    speed: max(0, 1600 - 1300 * cos(t / 30) - 900 * cos(t / 140))
    IqFbk: {between: [-60, 200], hold: 15}
    IdFbk: {between: [-110, -10], hold: 15}
    water_outlet: 26 - 1.5 * exp(-t / 900)
    ambient: 24.5 + 0.5 * sin(t / 600)
