# Eight buoys in a wedge take bearings of a target that runs south through them, and passes at 155 s.
# Four observers have two buoys each, and their parent fuses them into one track.
# After Mitchell (2018), chapter 4, who gives no noise levels and no true path: those are made up.
format: 1
name: buoys

models:
  target:
    type: buoys.py:Target
    parameters:
      acceleration: 0.1
      buoys:  # metres east and north
        b1: [-500, 500]
        b2: [-357, 357]
        b3: [-214, 214]
        b4: [-71, 71]
        b5: [71, 71]
        b6: [214, 214]
        b7: [357, 357]
        b8: [500, 500]
    initial: {x: 0, vx: 0, y: 4000, vy: -25}
    initial_std: {x: 1000, vx: 10, y: 1000, vy: 10}

sensors:  # radians; the noise is 2 degrees
  bearing1: {measures: from_b1, std: 0.0349}
  bearing2: {measures: from_b2, std: 0.0349}
  bearing3: {measures: from_b3, std: 0.0349}
  bearing4: {measures: from_b4, std: 0.0349}
  bearing5: {measures: from_b5, std: 0.0349}
  bearing6: {measures: from_b6, std: 0.0349}
  bearing7: {measures: from_b7, std: 0.0349}
  bearing8: {measures: from_b8, std: 0.0349}

observers:
  track:
    period: 0.02
    model: target
    estimator: extended  # or unscented
    children:
      far_west: {period: 0.02, sensors: [bearing1, bearing2]}
      west: {period: 0.02, sensors: [bearing3, bearing4]}
      east: {period: 0.02, sensors: [bearing5, bearing6]}
      far_east: {period: 0.02, sensors: [bearing7, bearing8]}

scenario:
  duration: 160
  process_noise: 0  # a straight run, from exactly this start
  models:
    target: {initial: {y: 4050, vy: -26}}
  publishers:
    buoy1: [bearing1]
    buoy2: [bearing2]
    buoy3: [bearing3]
    buoy4: [bearing4]
    buoy5: [bearing5]
    buoy6: [bearing6]
    buoy7: [bearing7]
    buoy8: [bearing8]
