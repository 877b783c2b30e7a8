# A made-up building: 48 rooms, each with a wall and a radiator, on 12 heating branches that open and shut.
# Half of the rooms have a sensor. The tree of observers is left to the planner.
# Units: J/K, W/K, W, kg/s and degC.
format: 1
name: building
plant:
  defaults: {unit: degC, initial: 22.0, initial_std: 3.0, disturbance: 3.0}
  vertices:
    room0: {capacitance: 253546, disturbance: 800}
    wall0: {capacitance: 5801855, disturbance: 300}
    radiator0: {capacitance: 30000}
    room1: {capacitance: 388497, disturbance: 800}
    wall1: {capacitance: 4899160, disturbance: 300}
    radiator1: {capacitance: 30000}
    room2: {capacitance: 325909, disturbance: 800}
    wall2: {capacitance: 2591688, disturbance: 300}
    radiator2: {capacitance: 30000}
    room3: {capacitance: 145157, disturbance: 800}
    wall3: {capacitance: 3928850, disturbance: 300}
    radiator3: {capacitance: 30000}
    room4: {capacitance: 317588, disturbance: 800}
    wall4: {capacitance: 4615464, disturbance: 300}
    radiator4: {capacitance: 30000}
    room5: {capacitance: 317942, disturbance: 800}
    wall5: {capacitance: 3460029, disturbance: 300}
    radiator5: {capacitance: 30000}
    room6: {capacitance: 335526, disturbance: 800}
    wall6: {capacitance: 3180026, disturbance: 300}
    radiator6: {capacitance: 30000}
    room7: {capacitance: 382280, disturbance: 800}
    wall7: {capacitance: 2804813, disturbance: 300}
    radiator7: {capacitance: 30000}
    room8: {capacitance: 328237, disturbance: 800}
    wall8: {capacitance: 2105938, disturbance: 300}
    radiator8: {capacitance: 30000}
    room9: {capacitance: 156038, disturbance: 800}
    wall9: {capacitance: 4698758, disturbance: 300}
    radiator9: {capacitance: 30000}
    room10: {capacitance: 208079, disturbance: 800}
    wall10: {capacitance: 2374347, disturbance: 300}
    radiator10: {capacitance: 30000}
    room11: {capacitance: 201356, disturbance: 800}
    wall11: {capacitance: 2528715, disturbance: 300}
    radiator11: {capacitance: 30000}
    room12: {capacitance: 384072, disturbance: 800}
    wall12: {capacitance: 3397537, disturbance: 300}
    radiator12: {capacitance: 30000}
    room13: {capacitance: 115653, disturbance: 800}
    wall13: {capacitance: 2845594, disturbance: 300}
    radiator13: {capacitance: 30000}
    room14: {capacitance: 262342, disturbance: 800}
    wall14: {capacitance: 2852659, disturbance: 300}
    radiator14: {capacitance: 30000}
    room15: {capacitance: 206005, disturbance: 800}
    wall15: {capacitance: 4173254, disturbance: 300}
    radiator15: {capacitance: 30000}
    room16: {capacitance: 189945, disturbance: 800}
    wall16: {capacitance: 5255591, disturbance: 300}
    radiator16: {capacitance: 30000}
    room17: {capacitance: 312476, disturbance: 800}
    wall17: {capacitance: 3233276, disturbance: 300}
    radiator17: {capacitance: 30000}
    room18: {capacitance: 166291, disturbance: 800}
    wall18: {capacitance: 2666333, disturbance: 300}
    radiator18: {capacitance: 30000}
    room19: {capacitance: 181364, disturbance: 800}
    wall19: {capacitance: 4506747, disturbance: 300}
    radiator19: {capacitance: 30000}
    room20: {capacitance: 140656, disturbance: 800}
    wall20: {capacitance: 5167200, disturbance: 300}
    radiator20: {capacitance: 30000}
    room21: {capacitance: 227269, disturbance: 800}
    wall21: {capacitance: 4139648, disturbance: 300}
    radiator21: {capacitance: 30000}
    room22: {capacitance: 272466, disturbance: 800}
    wall22: {capacitance: 5153680, disturbance: 300}
    radiator22: {capacitance: 30000}
    room23: {capacitance: 361257, disturbance: 800}
    wall23: {capacitance: 3534942, disturbance: 300}
    radiator23: {capacitance: 30000}
    room24: {capacitance: 201069, disturbance: 800}
    wall24: {capacitance: 4757378, disturbance: 300}
    radiator24: {capacitance: 30000}
    room25: {capacitance: 229790, disturbance: 800}
    wall25: {capacitance: 2014917, disturbance: 300}
    radiator25: {capacitance: 30000}
    room26: {capacitance: 188981, disturbance: 800}
    wall26: {capacitance: 4318014, disturbance: 300}
    radiator26: {capacitance: 30000}
    room27: {capacitance: 188374, disturbance: 800}
    wall27: {capacitance: 5828336, disturbance: 300}
    radiator27: {capacitance: 30000}
    room28: {capacitance: 185561, disturbance: 800}
    wall28: {capacitance: 2912423, disturbance: 300}
    radiator28: {capacitance: 30000}
    room29: {capacitance: 210802, disturbance: 800}
    wall29: {capacitance: 3190077, disturbance: 300}
    radiator29: {capacitance: 30000}
    room30: {capacitance: 132928, disturbance: 800}
    wall30: {capacitance: 4173629, disturbance: 300}
    radiator30: {capacitance: 30000}
    room31: {capacitance: 220298, disturbance: 800}
    wall31: {capacitance: 3800864, disturbance: 300}
    radiator31: {capacitance: 30000}
    room32: {capacitance: 387865, disturbance: 800}
    wall32: {capacitance: 5214523, disturbance: 300}
    radiator32: {capacitance: 30000}
    room33: {capacitance: 385521, disturbance: 800}
    wall33: {capacitance: 3944649, disturbance: 300}
    radiator33: {capacitance: 30000}
    room34: {capacitance: 365514, disturbance: 800}
    wall34: {capacitance: 5024831, disturbance: 300}
    radiator34: {capacitance: 30000}
    room35: {capacitance: 114181, disturbance: 800}
    wall35: {capacitance: 2978841, disturbance: 300}
    radiator35: {capacitance: 30000}
    room36: {capacitance: 278597, disturbance: 800}
    wall36: {capacitance: 4176426, disturbance: 300}
    radiator36: {capacitance: 30000}
    room37: {capacitance: 386820, disturbance: 800}
    wall37: {capacitance: 2780018, disturbance: 300}
    radiator37: {capacitance: 30000}
    room38: {capacitance: 272974, disturbance: 800}
    wall38: {capacitance: 5960474, disturbance: 300}
    radiator38: {capacitance: 30000}
    room39: {capacitance: 186893, disturbance: 800}
    wall39: {capacitance: 2953224, disturbance: 300}
    radiator39: {capacitance: 30000}
    room40: {capacitance: 233212, disturbance: 800}
    wall40: {capacitance: 2250635, disturbance: 300}
    radiator40: {capacitance: 30000}
    room41: {capacitance: 263568, disturbance: 800}
    wall41: {capacitance: 3854700, disturbance: 300}
    radiator41: {capacitance: 30000}
    room42: {capacitance: 354719, disturbance: 800}
    wall42: {capacitance: 3378699, disturbance: 300}
    radiator42: {capacitance: 30000}
    room43: {capacitance: 235426, disturbance: 800}
    wall43: {capacitance: 5316387, disturbance: 300}
    radiator43: {capacitance: 30000}
    room44: {capacitance: 155799, disturbance: 800}
    wall44: {capacitance: 5419331, disturbance: 300}
    radiator44: {capacitance: 30000}
    room45: {capacitance: 281058, disturbance: 800}
    wall45: {capacitance: 2430647, disturbance: 300}
    radiator45: {capacitance: 30000}
    room46: {capacitance: 179117, disturbance: 800}
    wall46: {capacitance: 5536946, disturbance: 300}
    radiator46: {capacitance: 30000}
    room47: {capacitance: 380652, disturbance: 800}
    wall47: {capacitance: 2819469, disturbance: 300}
    radiator47: {capacitance: 30000}
  sinks:
    outside: {value: T_outside}
    boiler: {value: T_boiler}
  sources:
  - {into: room0, power: gain0}
  - {into: room1, power: gain1}
  - {into: room2, power: gain2}
  - {into: room3, power: gain3}
  - {into: room4, power: gain4}
  - {into: room5, power: gain5}
  - {into: room6, power: gain6}
  - {into: room7, power: gain7}
  - {into: room8, power: gain8}
  - {into: room9, power: gain9}
  - {into: room10, power: gain10}
  - {into: room11, power: gain11}
  - {into: room12, power: gain12}
  - {into: room13, power: gain13}
  - {into: room14, power: gain14}
  - {into: room15, power: gain15}
  - {into: room16, power: gain16}
  - {into: room17, power: gain17}
  - {into: room18, power: gain18}
  - {into: room19, power: gain19}
  - {into: room20, power: gain20}
  - {into: room21, power: gain21}
  - {into: room22, power: gain22}
  - {into: room23, power: gain23}
  - {into: room24, power: gain24}
  - {into: room25, power: gain25}
  - {into: room26, power: gain26}
  - {into: room27, power: gain27}
  - {into: room28, power: gain28}
  - {into: room29, power: gain29}
  - {into: room30, power: gain30}
  - {into: room31, power: gain31}
  - {into: room32, power: gain32}
  - {into: room33, power: gain33}
  - {into: room34, power: gain34}
  - {into: room35, power: gain35}
  - {into: room36, power: gain36}
  - {into: room37, power: gain37}
  - {into: room38, power: gain38}
  - {into: room39, power: gain39}
  - {into: room40, power: gain40}
  - {into: room41, power: gain41}
  - {into: room42, power: gain42}
  - {into: room43, power: gain43}
  - {into: room44, power: gain44}
  - {into: room45, power: gain45}
  - {into: room46, power: gain46}
  - {into: room47, power: gain47}
  edges:
  - {type: convection, from: room0, to: wall0, conductance: 91.533}
  - {type: conduction, from: wall0, to: outside, conductance: 25.0}
  - {type: convection, from: radiator0, to: room0, conductance: 48.716}
  - {type: convection, from: room1, to: wall1, conductance: 123.298}
  - {type: conduction, from: wall1, to: outside, conductance: 25.0}
  - {type: convection, from: radiator1, to: room1, conductance: 31.922}
  - {type: conduction, from: room1, to: room0, conductance: 31.246}
  - {type: convection, from: room2, to: wall2, conductance: 145.57}
  - {type: conduction, from: wall2, to: outside, conductance: 25.0}
  - {type: convection, from: radiator2, to: room2, conductance: 42.082}
  - {type: conduction, from: room2, to: room1, conductance: 75.097}
  - {type: convection, from: room3, to: wall3, conductance: 151.577}
  - {type: conduction, from: wall3, to: outside, conductance: 25.0}
  - {type: convection, from: radiator3, to: room3, conductance: 35.568}
  - {type: conduction, from: room3, to: room2, conductance: 61.265}
  - {type: convection, from: room4, to: wall4, conductance: 114.498}
  - {type: conduction, from: wall4, to: outside, conductance: 25.0}
  - {type: convection, from: radiator4, to: room4, conductance: 46.683}
  - {type: conduction, from: room4, to: room3, conductance: 64.249}
  - {type: convection, from: room5, to: wall5, conductance: 115.872}
  - {type: conduction, from: wall5, to: outside, conductance: 25.0}
  - {type: convection, from: radiator5, to: room5, conductance: 34.192}
  - {type: conduction, from: room5, to: room4, conductance: 27.681}
  - {type: convection, from: room6, to: wall6, conductance: 141.502}
  - {type: conduction, from: wall6, to: outside, conductance: 25.0}
  - {type: convection, from: radiator6, to: room6, conductance: 38.141}
  - {type: conduction, from: room6, to: room5, conductance: 30.433}
  - {type: conduction, from: room6, to: room0, conductance: 87.548}
  - {type: convection, from: room7, to: wall7, conductance: 159.058}
  - {type: conduction, from: wall7, to: outside, conductance: 25.0}
  - {type: convection, from: radiator7, to: room7, conductance: 43.958}
  - {type: conduction, from: room7, to: room6, conductance: 45.185}
  - {type: conduction, from: room7, to: room1, conductance: 64.906}
  - {type: convection, from: room8, to: wall8, conductance: 115.745}
  - {type: conduction, from: wall8, to: outside, conductance: 25.0}
  - {type: convection, from: radiator8, to: room8, conductance: 34.296}
  - {type: conduction, from: room8, to: room7, conductance: 53.395}
  - {type: conduction, from: room8, to: room2, conductance: 28.933}
  - {type: convection, from: room9, to: wall9, conductance: 125.645}
  - {type: conduction, from: wall9, to: outside, conductance: 25.0}
  - {type: convection, from: radiator9, to: room9, conductance: 28.964}
  - {type: conduction, from: room9, to: room8, conductance: 86.642}
  - {type: conduction, from: room9, to: room3, conductance: 30.805}
  - {type: convection, from: room10, to: wall10, conductance: 127.962}
  - {type: conduction, from: wall10, to: outside, conductance: 25.0}
  - {type: convection, from: radiator10, to: room10, conductance: 31.509}
  - {type: conduction, from: room10, to: room9, conductance: 38.504}
  - {type: conduction, from: room10, to: room4, conductance: 40.183}
  - {type: convection, from: room11, to: wall11, conductance: 110.938}
  - {type: conduction, from: wall11, to: outside, conductance: 25.0}
  - {type: convection, from: radiator11, to: room11, conductance: 33.48}
  - {type: conduction, from: room11, to: room10, conductance: 81.211}
  - {type: conduction, from: room11, to: room5, conductance: 49.313}
  - {type: convection, from: room12, to: wall12, conductance: 140.418}
  - {type: conduction, from: wall12, to: outside, conductance: 25.0}
  - {type: convection, from: radiator12, to: room12, conductance: 26.635}
  - {type: conduction, from: room12, to: room11, conductance: 31.634}
  - {type: conduction, from: room12, to: room6, conductance: 39.399}
  - {type: convection, from: room13, to: wall13, conductance: 91.026}
  - {type: conduction, from: wall13, to: outside, conductance: 25.0}
  - {type: convection, from: radiator13, to: room13, conductance: 49.594}
  - {type: conduction, from: room13, to: room12, conductance: 20.192}
  - {type: conduction, from: room13, to: room7, conductance: 45.609}
  - {type: convection, from: room14, to: wall14, conductance: 142.286}
  - {type: conduction, from: wall14, to: outside, conductance: 25.0}
  - {type: convection, from: radiator14, to: room14, conductance: 31.946}
  - {type: conduction, from: room14, to: room13, conductance: 83.888}
  - {type: conduction, from: room14, to: room8, conductance: 56.061}
  - {type: convection, from: room15, to: wall15, conductance: 114.212}
  - {type: conduction, from: wall15, to: outside, conductance: 25.0}
  - {type: convection, from: radiator15, to: room15, conductance: 28.063}
  - {type: conduction, from: room15, to: room14, conductance: 87.608}
  - {type: conduction, from: room15, to: room9, conductance: 68.391}
  - {type: convection, from: room16, to: wall16, conductance: 117.335}
  - {type: conduction, from: wall16, to: outside, conductance: 25.0}
  - {type: convection, from: radiator16, to: room16, conductance: 31.83}
  - {type: conduction, from: room16, to: room15, conductance: 40.054}
  - {type: conduction, from: room16, to: room10, conductance: 86.301}
  - {type: convection, from: room17, to: wall17, conductance: 121.077}
  - {type: conduction, from: wall17, to: outside, conductance: 25.0}
  - {type: convection, from: radiator17, to: room17, conductance: 31.518}
  - {type: conduction, from: room17, to: room16, conductance: 47.398}
  - {type: conduction, from: room17, to: room11, conductance: 57.333}
  - {type: convection, from: room18, to: wall18, conductance: 153.243}
  - {type: conduction, from: wall18, to: outside, conductance: 25.0}
  - {type: convection, from: radiator18, to: room18, conductance: 28.931}
  - {type: conduction, from: room18, to: room17, conductance: 73.004}
  - {type: conduction, from: room18, to: room12, conductance: 41.876}
  - {type: convection, from: room19, to: wall19, conductance: 144.231}
  - {type: conduction, from: wall19, to: outside, conductance: 25.0}
  - {type: convection, from: radiator19, to: room19, conductance: 47.206}
  - {type: conduction, from: room19, to: room18, conductance: 83.408}
  - {type: conduction, from: room19, to: room13, conductance: 83.273}
  - {type: convection, from: room20, to: wall20, conductance: 134.028}
  - {type: conduction, from: wall20, to: outside, conductance: 25.0}
  - {type: convection, from: radiator20, to: room20, conductance: 35.54}
  - {type: conduction, from: room20, to: room19, conductance: 21.79}
  - {type: conduction, from: room20, to: room14, conductance: 31.759}
  - {type: convection, from: room21, to: wall21, conductance: 114.898}
  - {type: conduction, from: wall21, to: outside, conductance: 25.0}
  - {type: convection, from: radiator21, to: room21, conductance: 39.951}
  - {type: conduction, from: room21, to: room20, conductance: 54.919}
  - {type: conduction, from: room21, to: room15, conductance: 48.959}
  - {type: convection, from: room22, to: wall22, conductance: 120.154}
  - {type: conduction, from: wall22, to: outside, conductance: 25.0}
  - {type: convection, from: radiator22, to: room22, conductance: 30.648}
  - {type: conduction, from: room22, to: room21, conductance: 26.604}
  - {type: conduction, from: room22, to: room16, conductance: 83.578}
  - {type: convection, from: room23, to: wall23, conductance: 120.319}
  - {type: conduction, from: wall23, to: outside, conductance: 25.0}
  - {type: convection, from: radiator23, to: room23, conductance: 48.256}
  - {type: conduction, from: room23, to: room22, conductance: 36.296}
  - {type: conduction, from: room23, to: room17, conductance: 70.786}
  - {type: convection, from: room24, to: wall24, conductance: 97.468}
  - {type: conduction, from: wall24, to: outside, conductance: 25.0}
  - {type: convection, from: radiator24, to: room24, conductance: 33.784}
  - {type: conduction, from: room24, to: room23, conductance: 46.897}
  - {type: conduction, from: room24, to: room18, conductance: 36.564}
  - {type: convection, from: room25, to: wall25, conductance: 96.984}
  - {type: conduction, from: wall25, to: outside, conductance: 25.0}
  - {type: convection, from: radiator25, to: room25, conductance: 43.999}
  - {type: conduction, from: room25, to: room24, conductance: 31.089}
  - {type: conduction, from: room25, to: room19, conductance: 33.97}
  - {type: convection, from: room26, to: wall26, conductance: 109.74}
  - {type: conduction, from: wall26, to: outside, conductance: 25.0}
  - {type: convection, from: radiator26, to: room26, conductance: 27.925}
  - {type: conduction, from: room26, to: room25, conductance: 56.715}
  - {type: conduction, from: room26, to: room20, conductance: 75.939}
  - {type: convection, from: room27, to: wall27, conductance: 108.961}
  - {type: conduction, from: wall27, to: outside, conductance: 25.0}
  - {type: convection, from: radiator27, to: room27, conductance: 32.224}
  - {type: conduction, from: room27, to: room26, conductance: 70.401}
  - {type: conduction, from: room27, to: room21, conductance: 29.303}
  - {type: convection, from: room28, to: wall28, conductance: 141.732}
  - {type: conduction, from: wall28, to: outside, conductance: 25.0}
  - {type: convection, from: radiator28, to: room28, conductance: 42.628}
  - {type: conduction, from: room28, to: room27, conductance: 80.452}
  - {type: conduction, from: room28, to: room22, conductance: 30.245}
  - {type: convection, from: room29, to: wall29, conductance: 110.978}
  - {type: conduction, from: wall29, to: outside, conductance: 25.0}
  - {type: convection, from: radiator29, to: room29, conductance: 29.201}
  - {type: conduction, from: room29, to: room28, conductance: 25.251}
  - {type: conduction, from: room29, to: room23, conductance: 80.984}
  - {type: convection, from: room30, to: wall30, conductance: 129.967}
  - {type: conduction, from: wall30, to: outside, conductance: 25.0}
  - {type: convection, from: radiator30, to: room30, conductance: 39.549}
  - {type: conduction, from: room30, to: room29, conductance: 25.015}
  - {type: conduction, from: room30, to: room24, conductance: 63.517}
  - {type: convection, from: room31, to: wall31, conductance: 153.944}
  - {type: conduction, from: wall31, to: outside, conductance: 25.0}
  - {type: convection, from: radiator31, to: room31, conductance: 26.781}
  - {type: conduction, from: room31, to: room30, conductance: 30.934}
  - {type: conduction, from: room31, to: room25, conductance: 88.098}
  - {type: convection, from: room32, to: wall32, conductance: 116.994}
  - {type: conduction, from: wall32, to: outside, conductance: 25.0}
  - {type: convection, from: radiator32, to: room32, conductance: 31.607}
  - {type: conduction, from: room32, to: room31, conductance: 87.619}
  - {type: conduction, from: room32, to: room26, conductance: 47.777}
  - {type: convection, from: room33, to: wall33, conductance: 84.275}
  - {type: conduction, from: wall33, to: outside, conductance: 25.0}
  - {type: convection, from: radiator33, to: room33, conductance: 45.972}
  - {type: conduction, from: room33, to: room32, conductance: 71.917}
  - {type: conduction, from: room33, to: room27, conductance: 87.986}
  - {type: convection, from: room34, to: wall34, conductance: 153.759}
  - {type: conduction, from: wall34, to: outside, conductance: 25.0}
  - {type: convection, from: radiator34, to: room34, conductance: 35.37}
  - {type: conduction, from: room34, to: room33, conductance: 22.391}
  - {type: conduction, from: room34, to: room28, conductance: 32.67}
  - {type: convection, from: room35, to: wall35, conductance: 97.403}
  - {type: conduction, from: wall35, to: outside, conductance: 25.0}
  - {type: convection, from: radiator35, to: room35, conductance: 33.236}
  - {type: conduction, from: room35, to: room34, conductance: 28.777}
  - {type: conduction, from: room35, to: room29, conductance: 52.984}
  - {type: convection, from: room36, to: wall36, conductance: 132.686}
  - {type: conduction, from: wall36, to: outside, conductance: 25.0}
  - {type: convection, from: radiator36, to: room36, conductance: 27.875}
  - {type: conduction, from: room36, to: room35, conductance: 28.841}
  - {type: conduction, from: room36, to: room30, conductance: 88.287}
  - {type: convection, from: room37, to: wall37, conductance: 105.294}
  - {type: conduction, from: wall37, to: outside, conductance: 25.0}
  - {type: convection, from: radiator37, to: room37, conductance: 49.603}
  - {type: conduction, from: room37, to: room36, conductance: 56.39}
  - {type: conduction, from: room37, to: room31, conductance: 84.542}
  - {type: convection, from: room38, to: wall38, conductance: 150.832}
  - {type: conduction, from: wall38, to: outside, conductance: 25.0}
  - {type: convection, from: radiator38, to: room38, conductance: 49.98}
  - {type: conduction, from: room38, to: room37, conductance: 86.754}
  - {type: conduction, from: room38, to: room32, conductance: 66.725}
  - {type: convection, from: room39, to: wall39, conductance: 131.081}
  - {type: conduction, from: wall39, to: outside, conductance: 25.0}
  - {type: convection, from: radiator39, to: room39, conductance: 38.18}
  - {type: conduction, from: room39, to: room38, conductance: 59.542}
  - {type: conduction, from: room39, to: room33, conductance: 35.023}
  - {type: convection, from: room40, to: wall40, conductance: 109.73}
  - {type: conduction, from: wall40, to: outside, conductance: 25.0}
  - {type: convection, from: radiator40, to: room40, conductance: 46.6}
  - {type: conduction, from: room40, to: room39, conductance: 41.187}
  - {type: conduction, from: room40, to: room34, conductance: 42.596}
  - {type: convection, from: room41, to: wall41, conductance: 117.312}
  - {type: conduction, from: wall41, to: outside, conductance: 25.0}
  - {type: convection, from: radiator41, to: room41, conductance: 42.05}
  - {type: conduction, from: room41, to: room40, conductance: 36.415}
  - {type: conduction, from: room41, to: room35, conductance: 70.078}
  - {type: convection, from: room42, to: wall42, conductance: 99.437}
  - {type: conduction, from: wall42, to: outside, conductance: 25.0}
  - {type: convection, from: radiator42, to: room42, conductance: 47.265}
  - {type: conduction, from: room42, to: room41, conductance: 25.419}
  - {type: conduction, from: room42, to: room36, conductance: 79.968}
  - {type: convection, from: room43, to: wall43, conductance: 138.415}
  - {type: conduction, from: wall43, to: outside, conductance: 25.0}
  - {type: convection, from: radiator43, to: room43, conductance: 37.978}
  - {type: conduction, from: room43, to: room42, conductance: 32.845}
  - {type: conduction, from: room43, to: room37, conductance: 36.651}
  - {type: convection, from: room44, to: wall44, conductance: 150.792}
  - {type: conduction, from: wall44, to: outside, conductance: 25.0}
  - {type: convection, from: radiator44, to: room44, conductance: 38.867}
  - {type: conduction, from: room44, to: room43, conductance: 71.549}
  - {type: conduction, from: room44, to: room38, conductance: 68.075}
  - {type: convection, from: room45, to: wall45, conductance: 93.0}
  - {type: conduction, from: wall45, to: outside, conductance: 25.0}
  - {type: convection, from: radiator45, to: room45, conductance: 42.403}
  - {type: conduction, from: room45, to: room44, conductance: 77.819}
  - {type: conduction, from: room45, to: room39, conductance: 64.506}
  - {type: convection, from: room46, to: wall46, conductance: 154.506}
  - {type: conduction, from: wall46, to: outside, conductance: 25.0}
  - {type: convection, from: radiator46, to: room46, conductance: 28.884}
  - {type: conduction, from: room46, to: room45, conductance: 50.895}
  - {type: conduction, from: room46, to: room40, conductance: 49.389}
  - {type: convection, from: room47, to: wall47, conductance: 90.961}
  - {type: conduction, from: wall47, to: outside, conductance: 25.0}
  - {type: convection, from: radiator47, to: room47, conductance: 35.263}
  - {type: conduction, from: room47, to: room46, conductance: 56.366}
  - {type: conduction, from: room47, to: room41, conductance: 46.357}
  - {type: advection, from: boiler, to: radiator0, cp: 4186, flow: branch0}
  - {type: advection, from: radiator0, to: radiator1, cp: 4186, flow: branch0}
  - {type: advection, from: radiator1, to: radiator2, cp: 4186, flow: branch0}
  - {type: advection, from: radiator2, to: radiator3, cp: 4186, flow: branch0}
  - {type: advection, from: radiator3, to: boiler, cp: 4186, flow: branch0}
  - {type: advection, from: boiler, to: radiator4, cp: 4186, flow: branch4}
  - {type: advection, from: radiator4, to: radiator5, cp: 4186, flow: branch4}
  - {type: advection, from: radiator5, to: radiator6, cp: 4186, flow: branch4}
  - {type: advection, from: radiator6, to: radiator7, cp: 4186, flow: branch4}
  - {type: advection, from: radiator7, to: boiler, cp: 4186, flow: branch4}
  - {type: advection, from: boiler, to: radiator8, cp: 4186, flow: branch8}
  - {type: advection, from: radiator8, to: radiator9, cp: 4186, flow: branch8}
  - {type: advection, from: radiator9, to: radiator10, cp: 4186, flow: branch8}
  - {type: advection, from: radiator10, to: radiator11, cp: 4186, flow: branch8}
  - {type: advection, from: radiator11, to: boiler, cp: 4186, flow: branch8}
  - {type: advection, from: boiler, to: radiator12, cp: 4186, flow: branch12}
  - {type: advection, from: radiator12, to: radiator13, cp: 4186, flow: branch12}
  - {type: advection, from: radiator13, to: radiator14, cp: 4186, flow: branch12}
  - {type: advection, from: radiator14, to: radiator15, cp: 4186, flow: branch12}
  - {type: advection, from: radiator15, to: boiler, cp: 4186, flow: branch12}
  - {type: advection, from: boiler, to: radiator16, cp: 4186, flow: branch16}
  - {type: advection, from: radiator16, to: radiator17, cp: 4186, flow: branch16}
  - {type: advection, from: radiator17, to: radiator18, cp: 4186, flow: branch16}
  - {type: advection, from: radiator18, to: radiator19, cp: 4186, flow: branch16}
  - {type: advection, from: radiator19, to: boiler, cp: 4186, flow: branch16}
  - {type: advection, from: boiler, to: radiator20, cp: 4186, flow: branch20}
  - {type: advection, from: radiator20, to: radiator21, cp: 4186, flow: branch20}
  - {type: advection, from: radiator21, to: radiator22, cp: 4186, flow: branch20}
  - {type: advection, from: radiator22, to: radiator23, cp: 4186, flow: branch20}
  - {type: advection, from: radiator23, to: boiler, cp: 4186, flow: branch20}
  - {type: advection, from: boiler, to: radiator24, cp: 4186, flow: branch24}
  - {type: advection, from: radiator24, to: radiator25, cp: 4186, flow: branch24}
  - {type: advection, from: radiator25, to: radiator26, cp: 4186, flow: branch24}
  - {type: advection, from: radiator26, to: radiator27, cp: 4186, flow: branch24}
  - {type: advection, from: radiator27, to: boiler, cp: 4186, flow: branch24}
  - {type: advection, from: boiler, to: radiator28, cp: 4186, flow: branch28}
  - {type: advection, from: radiator28, to: radiator29, cp: 4186, flow: branch28}
  - {type: advection, from: radiator29, to: radiator30, cp: 4186, flow: branch28}
  - {type: advection, from: radiator30, to: radiator31, cp: 4186, flow: branch28}
  - {type: advection, from: radiator31, to: boiler, cp: 4186, flow: branch28}
  - {type: advection, from: boiler, to: radiator32, cp: 4186, flow: branch32}
  - {type: advection, from: radiator32, to: radiator33, cp: 4186, flow: branch32}
  - {type: advection, from: radiator33, to: radiator34, cp: 4186, flow: branch32}
  - {type: advection, from: radiator34, to: radiator35, cp: 4186, flow: branch32}
  - {type: advection, from: radiator35, to: boiler, cp: 4186, flow: branch32}
  - {type: advection, from: boiler, to: radiator36, cp: 4186, flow: branch36}
  - {type: advection, from: radiator36, to: radiator37, cp: 4186, flow: branch36}
  - {type: advection, from: radiator37, to: radiator38, cp: 4186, flow: branch36}
  - {type: advection, from: radiator38, to: radiator39, cp: 4186, flow: branch36}
  - {type: advection, from: radiator39, to: boiler, cp: 4186, flow: branch36}
  - {type: advection, from: boiler, to: radiator40, cp: 4186, flow: branch40}
  - {type: advection, from: radiator40, to: radiator41, cp: 4186, flow: branch40}
  - {type: advection, from: radiator41, to: radiator42, cp: 4186, flow: branch40}
  - {type: advection, from: radiator42, to: radiator43, cp: 4186, flow: branch40}
  - {type: advection, from: radiator43, to: boiler, cp: 4186, flow: branch40}
  - {type: advection, from: boiler, to: radiator44, cp: 4186, flow: branch44}
  - {type: advection, from: radiator44, to: radiator45, cp: 4186, flow: branch44}
  - {type: advection, from: radiator45, to: radiator46, cp: 4186, flow: branch44}
  - {type: advection, from: radiator46, to: radiator47, cp: 4186, flow: branch44}
  - {type: advection, from: radiator47, to: boiler, cp: 4186, flow: branch44}
sensors:
  T_room0: {measures: room0, std: 0.1}
  T_room3: {measures: room3, std: 0.1}
  T_room4: {measures: room4, std: 0.1}
  T_room7: {measures: room7, std: 0.1}
  T_room8: {measures: room8, std: 0.1}
  T_room11: {measures: room11, std: 0.1}
  T_room12: {measures: room12, std: 0.1}
  T_room15: {measures: room15, std: 0.1}
  T_room16: {measures: room16, std: 0.1}
  T_room19: {measures: room19, std: 0.1}
  T_room20: {measures: room20, std: 0.1}
  T_room23: {measures: room23, std: 0.1}
  T_room24: {measures: room24, std: 0.1}
  T_room27: {measures: room27, std: 0.1}
  T_room28: {measures: room28, std: 0.1}
  T_room31: {measures: room31, std: 0.1}
  T_room32: {measures: room32, std: 0.1}
  T_room35: {measures: room35, std: 0.1}
  T_room36: {measures: room36, std: 0.1}
  T_room39: {measures: room39, std: 0.1}
  T_room40: {measures: room40, std: 0.1}
  T_room43: {measures: room43, std: 0.1}
  T_room44: {measures: room44, std: 0.1}
  T_room47: {measures: room47, std: 0.1}
inputs:
  T_outside: {nominal: 2}
  T_boiler: {nominal: 55}
  branch0: &open {nominal: 0.08}
  branch4: *open
  branch8: *open
  branch12: *open
  branch16: *open
  branch20: *open
  branch24: *open
  branch28: *open
  branch32: *open
  branch36: *open
  branch40: *open
  branch44: *open
  gain0: &occupied {nominal: 250}
  gain1: *occupied
  gain2: *occupied
  gain3: *occupied
  gain4: *occupied
  gain5: *occupied
  gain6: *occupied
  gain7: *occupied
  gain8: *occupied
  gain9: *occupied
  gain10: *occupied
  gain11: *occupied
  gain12: *occupied
  gain13: *occupied
  gain14: *occupied
  gain15: *occupied
  gain16: *occupied
  gain17: *occupied
  gain18: *occupied
  gain19: *occupied
  gain20: *occupied
  gain21: *occupied
  gain22: *occupied
  gain23: *occupied
  gain24: *occupied
  gain25: *occupied
  gain26: *occupied
  gain27: *occupied
  gain28: *occupied
  gain29: *occupied
  gain30: *occupied
  gain31: *occupied
  gain32: *occupied
  gain33: *occupied
  gain34: *occupied
  gain35: *occupied
  gain36: *occupied
  gain37: *occupied
  gain38: *occupied
  gain39: *occupied
  gain40: *occupied
  gain41: *occupied
  gain42: *occupied
  gain43: *occupied
  gain44: *occupied
  gain45: *occupied
  gain46: *occupied
  gain47: *occupied
observers:
  auto:
    periods: [60, 300, 1800]
scenario:
  duration: 48000
  inputs:
    T_outside: {between: [-3, 8], hold: 7200}
    T_boiler: {between: [50, 60], hold: 14400}
    branch0: &valve {among: [0, 0.08], hold: 7200}
    branch4: *valve
    branch8: *valve
    branch12: *valve
    branch16: *valve
    branch20: *valve
    branch24: *valve
    branch28: *valve
    branch32: *valve
    branch36: *valve
    branch40: *valve
    branch44: *valve
    gain0: &people {between: [0, 500], hold: 5400}
    gain1: *people
    gain2: *people
    gain3: *people
    gain4: *people
    gain5: *people
    gain6: *people
    gain7: *people
    gain8: *people
    gain9: *people
    gain10: *people
    gain11: *people
    gain12: *people
    gain13: *people
    gain14: *people
    gain15: *people
    gain16: *people
    gain17: *people
    gain18: *people
    gain19: *people
    gain20: *people
    gain21: *people
    gain22: *people
    gain23: *people
    gain24: *people
    gain25: *people
    gain26: *people
    gain27: *people
    gain28: *people
    gain29: *people
    gain30: *people
    gain31: *people
    gain32: *people
    gain33: *people
    gain34: *people
    gain35: *people
    gain36: *people
    gain37: *people
    gain38: *people
    gain39: *people
    gain40: *people
    gain41: *people
    gain42: *people
    gain43: *people
    gain44: *people
    gain45: *people
    gain46: *people
    gain47: *people
