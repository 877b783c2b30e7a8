"""Plants of many shapes and sizes, as launch files with a scenario. Each is repeatable."""

import json
from importlib.resources import files
from itertools import pairwise

import numpy as np
import yaml

from tiersense.orchestrator.launchfile import load, loads


class Sketch:
    def __init__(self, name, seed=0):
        self.random = np.random.default_rng(seed)
        self.name = name
        self.vertices, self.sinks, self.sensors, self.inputs = {}, {"ambient": {"value": 20}}, {}, {}
        self.edges, self.sources = [], []

    def around(self, value, spread=2.0):
        return float(value * spread ** self.random.uniform(-1, 1))

    def vertex(self, name, capacitance, disturbance, *, sensor=False, load=0, leak=0):
        self.vertices[name] = {"capacitance": capacitance, "disturbance": disturbance}
        if sensor:
            self.sensors[f"T_{name}"] = {"measures": name, "std": 0.1}
        if load:
            self.sources.append({"into": name, "power": f"P_{name}"})
            self.inputs[f"P_{name}"] = {"between": [0, load], "hold": 100}
        if leak:
            self.conduct(name, "ambient", leak)

    def conduct(self, one, other, conductance):
        self.edges.append({"type": "conduction", "from": one, "to": other, "conductance": conductance})

    def pipe(self, path, flow):
        for one, other in pairwise(path):
            self.edges.append({"type": "advection", "from": one, "to": other, "cp": 3500, "flow": flow})

    def launch(self, observers=None, **more):
        document = {
            "format": 1,
            "name": self.name,
            "plant": {
                "defaults": {"unit": "degC", "initial": 22, "initial_std": 3},
                "vertices": self.vertices,
                "sinks": self.sinks,
                "sources": self.sources,
                "edges": self.edges,
            },
            "sensors": self.sensors,
            "observers": observers or {"auto": {"periods": [2, 10, 60]}},
            "scenario": {"inputs": self.inputs},
        }
        return loads(json.dumps(document | more, indent=1), self.name)


def example(name):
    return load(str(files("tiersense.launch") / f"{name}.yaml"))


def rigs(count, *, auto=True, smooth=False, **more):
    """Rigs in a row. Each one's second chiller loop also passes through the next one's first.

    Flows step about every 150 ticks, or with `smooth` take a new value at every tick.
    """
    rig = yaml.safe_load((files("tiersense.launch") / "rig.yaml").read_text())
    sketch, subtrees = Sketch(f"rigs{count}"), {}
    for number in range(count):

        def own(name, number=number):
            return f"r{number}_{name}" if isinstance(name, str) else name

        def subtree(name, observer):
            below = dict(subtree(*child) for child in observer.get("children", {}).items())
            rest = {"children": below} if below else {"vertices": [own(one) for one in observer["vertices"]]}
            return own(name), {"period": observer["period"], **rest}

        plant = rig["plant"]
        sketch.vertices |= {
            own(name): {"disturbance": 3} | vertex for name, vertex in plant["vertices"].items()
        }
        sketch.sinks |= {own(name): {"value": own(sink["value"])} for name, sink in plant["sinks"].items()}
        sketch.sources += [{key: own(value) for key, value in source.items()} for source in plant["sources"]]
        sketch.edges += [
            {key: own(value) for key, value in edge.items()} | {"type": edge["type"]}
            for edge in plant["edges"]
        ]
        for name, sensor in rig["sensors"].items():
            if sensor.get("fuse", True):
                sketch.sensors[own(name)] = sensor | {"measures": own(sensor["measures"])}
        for name, script in rig["scenario"]["inputs"].items():
            wave = f"0.065 + 0.02 * sin(t / {sketch.around(60):.1f})"
            sketch.inputs[own(name)] = wave if smooth and name[:4] == "flow" and name[4] != "_" else script
        if number:
            sketch.pipe([own("hx2_b"), own("hx7_b", number - 1), own("hx2_b")], 0.03)
        subtrees |= [subtree("system", rig["observers"]["system"])]
    return sketch.launch(None if auto else {"row": {"period": 60, "children": subtrees}}, **more)


def grid(side, *, conductance=40, every=3, **more):
    """A plate. One cell in `every` squared has a sensor."""
    sketch = Sketch(f"grid{side}")
    for row in range(side):
        for column in range(side):
            name, sensor = f"c{row}_{column}", row % every == 1 and column % every == 1
            load = 200 * (sketch.random.random() < 0.1)
            sketch.vertex(name, sketch.around(1000), sketch.around(20), sensor=sensor, load=load, leak=1)
            for other in [f"c{row - 1}_{column}"] * (row > 0) + [f"c{row}_{column - 1}"] * (column > 0):
                sketch.conduct(name, other, sketch.around(conductance))
    return sketch.launch(**more)


def chain(length, *, blind=range(0), stiff=range(0), **more):
    """A rod with a sensor on every sixth cell, but none in `blind`. The edges at `stiff` are welded."""
    sketch = Sketch(f"chain{length}")
    for cell in range(length):
        sensor = cell % 6 == 2 and cell not in blind
        sketch.vertex(
            f"c{cell}",
            sketch.around(800),
            sketch.around(20),
            sensor=sensor,
            load=150 * (cell % 9 == 0),
            leak=0.5,
        )
        if cell:
            sketch.conduct(f"c{cell - 1}", f"c{cell}", 1e5 if cell in stiff else sketch.around(80))
    return sketch.launch(**more)


def stiff_cuts():
    """A rod whose leaves the user has cut through the welds."""
    leaves = {f"part{i}": {"period": 2, "vertices": [f"c{15 * i + j}" for j in range(15)]} for i in range(8)}
    return chain(120, stiff=range(15, 120, 15), observers={"rod": {"period": 10, "children": leaves}})


def tree(size, **more):
    """A branching heat spreader, with sensors on a fifth of its vertices."""
    sketch = Sketch(f"tree{size}")
    for index in range(size):
        sensor, load = sketch.random.random() < 0.2, 100 * (index > size // 2 and index % 4 == 0)
        sketch.vertex(
            f"n{index}", sketch.around(1000, 5), sketch.around(20), sensor=sensor, load=load, leak=0.5
        )
        if index:
            sketch.conduct(
                f"n{sketch.random.integers(index // 3, index // 2 + 1)}", f"n{index}", sketch.around(60, 4)
            )
    return sketch.launch(**more)


def valves(loops, **more):
    """Loops in a ring, each joined to the next by a valve that shuts, opens and reverses."""
    sketch = Sketch(f"valves{loops}")
    for loop in range(loops):
        cells = [f"l{loop}_{cell}" for cell in range(6)]
        for index, cell in enumerate(cells):
            first = index == 0
            sketch.vertex(cell, 6000 if first else sketch.around(400), 100 if first else 3, sensor=first)
            heated = index == 2
            sketch.vertex(
                f"{cell}_wall",
                sketch.around(800),
                60 if heated else 3,
                load=400 * heated,
                leak=4,
                sensor=heated and loop % 2,
            )
            sketch.conduct(cell, f"{cell}_wall", sketch.around(120))
        sketch.pipe([*cells, cells[0]], f"pump{loop}")
        sketch.pipe([cells[3], f"l{(loop + 1) % loops}_1", cells[3]], f"valve{loop}")
        sketch.inputs[f"pump{loop}"] = {"among": [0, 0.04, 0.08, 0.08], "hold": 300}
        sketch.inputs[f"valve{loop}"] = {"among": [0, 0, 0.05, -0.03], "hold": 200}
    return sketch.launch(**more)


SHAPES = {
    "rig": lambda: example("rig"),
    "building": lambda: example("building"),
    "5 rigs, auto": lambda: rigs(5),
    "grid 18 x 18": lambda: grid(18),
    "grid, few sensors": lambda: grid(18, every=6),
    "grid, stiff": lambda: grid(18, conductance=400),
    "chain": lambda: chain(240),
    "chain, leaves without sensors": lambda: chain(240, blind=range(60, 150)),
    "chain, stiff cuts": stiff_cuts,
    "tree": lambda: tree(250),
    "valves that shut": lambda: valves(16),
}
