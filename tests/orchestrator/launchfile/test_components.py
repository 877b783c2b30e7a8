"""Components stand for the vertices and edges that physics gives, and their mistakes are told by line."""

import math
import re

import numpy as np
import pytest

from fixtures.pipes import errors
from support import ROOT, shared, table, tiersense
from tiersense.graphs.errors import InputError
from tiersense.graphs.expressions.notation import written
from tiersense.graphs.expressions.syntax import evaluate, parse, state
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.launchfile.components import flat_text, flatten
from tiersense.orchestrator.launchfile.document import read_document

AUTO = "observers: {auto: {periods: [1]}}\n"
SPLIT = """\
plant:
  fluid: {specific_heat: 4000, density: 1000}
  components:
    tank: {type: tank, volume: 0.002}
    pump: {type: pump, flow: q}
    split: {type: junction}
    valve: {type: valve, share: 0.5, opening: u}
    left: {type: cold_plate, power: 100, mass: 0.1, conductance: 50, wall: {mass: 1, specific_heat: 900}}
    hx: {type: heat_exchanger, cells: 2, wall: {capacitance: 600},
      a: {mass: 0.2, area: 0.1, film: 3000}, b: {volume: 1e-4, conductance: 700}}
    chiller: {type: chiller, setpoint: 15}
  loops:
    main:
      path: [tank, pump, split, hx.a, tank]
      branches: [[split, valve, left, tank]]
    cold: {flow: 0.2, path: [chiller, hx.b, chiller]}
observers: {auto: {periods: [1]}}
"""
RACKS = """\
plant:
  subsystems:
    server:
      parameters: {load: , mass: 2, case: 100 * mass, room: air}
      components:
        plate: {type: cold_plate, mass: 0.1, conductance: 50, wall: {mass: mass, specific_heat: 500}}
      vertices: {chip: {capacitance: case}}
      sources: [{into: chip, power: load * (1 + 0.01 * x(chip))}]
      edges:
        - {type: conduction, from: chip, to: plate_wall, conductance: 20}
        - {type: convection, from: chip, to: room, conductance: 1}
      ports: {coolant: [plate], lid: chip}
    rack:
      parameters: {load: 100}
      components:
        j<1..2>: {type: junction}
        valve: {type: valve, share: 0.25}
        top: {type: server, load: load + 10, mass: 3}
        low: {type: server, load: load, room: chip}
      vertices: {chip: {capacitance: 7}}
      ports:
        coolant: {path: [j1, top, j2], branches: [[j1, valve, low.coolant, j2]]}
        lid: top.lid
  sinks: {air: {value: 20}}
  components:
    tank: {type: tank, mass: 5}
    r<1..2>: {type: rack, load: load<1..2>}
  loops:
    main: {flow: 0.08, path: [tank, r1, r2.coolant, tank]}
  edges: [{type: conduction, from: r1.lid, to: r2.lid, conductance: 3}]
sensors: {T: {measures: r2.lid, std: 1}}
observers:
  top:
    period: 1
    children:
      one: {period: 1, vertices: [tank, r1], overlap: [r2.top]}
      two: {period: 1, vertices: [r2]}
"""


class Flat:
    """A plant's flat form, with its values worked out for some channels."""

    def __init__(self, text, **channels):
        self.launch = loads(text)
        plant = flatten(read_document(text)).plain()["plant"]
        self._channels = channels
        self.capacitance = {name: self.value(one["capacitance"]) for name, one in plant["vertices"].items()}
        self.powers = {one["into"]: one["power"] for one in plant["sources"]}
        self.flow, self.conductance = (
            {(one["from"], one["to"]): self.value(one[key]) for one in plant["edges"] if key in one}
            for key in ("flow", "conductance")
        )

    def value(self, text, **states):
        return evaluate(parse(str(text)), self._channels | {state(k): v for k, v in states.items()})


def in_a_stream(component, flow=0.1):
    return Flat(
        f"plant:\n  sinks: {{a: {{value: 1}}, b: {{value: 0}}}}\n  components:\n    it: {component}\n"
        f"  loops: {{main: {{flow: q, path: [a, it, b]}}}}\n{AUTO}",
        q=flow,
    )


def test_the_rig_is_short_and_replays_to_the_numbers_of_its_flat_form(tmp_path):
    lines = (ROOT / "launch/rig-components.yaml").read_text().splitlines()
    assert len(lines) < 60
    assert max(map(len, lines)) <= 110
    log = tmp_path / "log.csv"
    log.write_text("".join(shared("cases/rig/log.csv").read_text().splitlines(keepends=True)[:400]))
    for name in ("rig", "rig-components"):
        tiersense("replay", ROOT / f"launch/{name}.yaml", log, "-o", tmp_path / name, "--allow-missing")
    flat, made = table(tmp_path / "rig"), table(tmp_path / "rig-components")
    assert list(made) == list(flat)
    assert len(flat) == 1 + 2 * 39
    for name in flat:
        np.testing.assert_allclose(made[name], flat[name], rtol=0, atol=1e-9)


def test_the_pipe_predicts_the_measured_outlet_from_its_geometry(tmp_path):
    run = shared("data/pipes/PipeDataULg151202.mos")
    error = errors((ROOT / "launch/pipe.yaml").read_text(), run, tmp_path)
    assert len(error) > 170
    assert np.sqrt(np.mean(error**2)) < 1  # of a step of 34 K


def test_flows_split_by_the_valve_and_add_up_again():
    flat = Flat(SPLIT, q=0.1, u=0.6)
    assert flat.flow == pytest.approx(
        {
            ("tank", "split"): 0.1,
            ("split", "left_fluid"): 0.03,
            ("left_fluid", "tank"): 0.03,
            ("split", "hx_a1"): 0.07,
            ("hx_a1", "hx_a2"): 0.07,
            ("hx_a2", "tank"): 0.07,
            ("chiller", "hx_b2"): 0.2,
            ("hx_b2", "hx_b1"): 0.2,
            ("hx_b1", "chiller"): 0.2,
        }
    )
    assert [flat.capacitance[name] for name in ("tank", "left_wall", "hx_a1", "hx_wall2", "hx_b1")] == [
        pytest.approx(size) for size in (8000, 900, 400, 300, 200)
    ]
    assert flat.conductance["hx_a2", "hx_wall2"] == pytest.approx(150)
    assert ("chiller", "hx_b1") in Flat(SPLIT.replace("cells: 2", "cells: 2, arrangement: parallel")).flow


def test_a_loops_own_flow_is_all_that_goes_through_its_first_component():
    flat = Flat(
        """\
plant:
  components: {t<1..3>: {type: tank, mass: 1}, valve: {type: valve, flow: 0.02}}
  loops: {main: {flow: 0.1, path: [t1, t2, t1], branches: [[t1, t3, valve, t1]]}}
"""
        + AUTO
    )
    assert flat.flow == pytest.approx(
        {("t1", "t2"): 0.08, ("t2", "t1"): 0.08, ("t1", "t3"): 0.02, ("t3", "t1"): 0.02}
    )


@pytest.mark.parametrize(("reynolds", "nusselt"), [(0, 3.66), (2000, 3.66), (6150, 41.46), (-50000, 287.2)])
def test_a_pipes_film_follows_the_flow(reynolds, nusselt):
    wall = "{outer_diameter: 0.03, density: 8000, specific_heat: 500}"
    pipe = f"{{type: pipe, length: 3, diameter: 0.02, wall: {wall}}}"
    flat = in_a_stream(pipe, flow=reynolds * math.pi * 0.02 * 1e-3 / 4)
    assert flat.conductance["it_fluid", "it_wall"] == pytest.approx(nusselt * 0.6 * math.pi * 3, rel=1e-3)
    assert flat.capacitance == pytest.approx({"it_fluid": 3933.6, "it_wall": 4712.4}, rel=1e-4)


def test_insulation_and_films_resist_in_series():
    outside = "ambient: 20, outside_film: 5, insulation: {thickness: 0.01, conductivity: 0.04}"
    tank = in_a_stream(f"{{type: tank, mass: 1, area: 0.9, {outside}}}")
    assert tank.conductance == pytest.approx({("it", "it_ambient"): 0.9 / (0.25 + 0.2)})
    pipe = in_a_stream(f"{{type: pipe, length: 1, diameter: 0.02, film: 100, {outside}}}")
    assert pipe.conductance["it_fluid", "it_ambient"] == pytest.approx(
        1 / (0.15915 + 2.75795 + 1.59155), rel=1e-5
    )


def test_a_chiller_cools_up_to_its_capacity_and_never_heats():
    flat = in_a_stream("{type: chiller, setpoint: 10, capacity: 800, band: 2, mass: 1}")
    assert [flat.value(flat.powers["it"], it=x) for x in (5, 11, 30)] == [0, -400, -800]


def test_nested_subsystems_keep_their_own_names_parameters_and_ports():
    flat = Flat(RACKS, load1=200, load2=300)
    assert flat.capacitance["r1.top.plate_wall"] == 1500
    assert (flat.capacitance["r2.top.chip"], flat.capacitance["r2.low.chip"]) == (300, 200)
    assert flat.value(flat.powers["r2.top.chip"], **{"r2.top.chip": 50}) == pytest.approx(310 * 1.5)
    assert flat.flow["r1.j1", "r1.low.plate_fluid"] == pytest.approx(0.02)
    assert flat.flow["r2.top.plate_fluid", "r2.j2"] == pytest.approx(0.06)
    assert flat.flow["r1.j2", "r2.j1"] == pytest.approx(0.08)
    # The `chip` that the rack passes is the rack's, though the server has one too.
    assert {("r1.top.chip", "air"), ("r1.low.chip", "r1.chip"), ("r1.top.chip", "r2.top.chip")} <= set(
        flat.conductance
    )
    assert flat.launch.channels["T"].measures == "r2.top.chip"
    one, two = flat.launch.observers.children
    assert sorted(two.vertices) == sorted(name for name in flat.capacitance if name.startswith("r2."))
    assert sorted(one.overlap) == ["r2.top.chip", "r2.top.plate_fluid", "r2.top.plate_wall"]


def test_a_loop_stands_for_its_fluid_and_an_exchangers_wall_goes_with_side_a():
    tree = (
        "{top: {period: 1, children: {x: {period: 1, vertices: [main]}, y: {period: 1, vertices: [cold]}}}}"
    )
    x, y = loads(SPLIT.replace("{auto: {periods: [1]}}", tree)).observers.children
    assert sorted(y.vertices) == ["hx_b1", "hx_b2"]
    assert {"tank", "left_wall", "hx_a2", "hx_wall1"} < set(x.vertices)


@pytest.mark.parametrize("text", [SPLIT, RACKS, (ROOT / "launch/rig-components.yaml").read_text()])
def test_the_flat_file_is_the_same_plant(text):
    assert "components" not in flat_text(text)
    made, flat = loads(text), loads(flat_text(text))
    assert (flat.plant.vertices, flat.channels) == (made.plant.vertices, made.channels)
    assert list(flat.plant.graph.edges(data=True)) == list(made.plant.graph.edges(data=True))
    assert flat.scenario == made.scenario


def test_the_manuals_examples_load():
    examples = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/components.md").read_text(), re.DOTALL)
    assert [len(loads(text).plant.vertices) for text in examples] == [7, 9]


def test_check_writes_the_flat_file():
    text = tiersense("check", ROOT / "launch/rig-components.yaml", "--flat", "-").stdout
    assert "    tank2: {capacitance: 7000, disturbance: 150}\n" in text


@pytest.mark.parametrize(
    "text", ["-a^2 - (b - `c d`)", "(-2)^a", "(a if b > 1 else `if`) * max(x(r.t), 1e-7)"]
)
def test_a_written_expression_reads_back_the_same(text):
    assert parse(written(parse(text))) == parse(text)


@pytest.mark.parametrize(
    ("text", "old", "new", "line", "problem", "mend"),
    [
        (SPLIT, "hx.a, tank]", "hx.a]", 14, "is open: nothing leaves 'hx.a'", "first name"),
        (SPLIT, "flow: 0.2, ", "", 16, "nothing drives the loop 'cold'", "pump"),
        (SPLIT, "hx.b,", "hx.c,", 16, "no port 'c'", "hx.a, hx.b"),
        (SPLIT, "hx.b,", "hx,", 16, "2 ports", "hx.a, hx.b"),
        (SPLIT, "hx.b,", "hx.a,", 16, "in two loops", "branches"),
        (SPLIT, "volume: 0.002", "volume: -0.002", 4, "volume of 'tank' is -0.002", "minus"),
        (SPLIT, "volume: 0.002", "volume: 1, mass: 1", 4, "both `volume` and `mass`", "Keep one"),
        (SPLIT, "volume: 0.002", "volume: 1, area: 1", 4, "`area` has no effect", "Remove"),
        (SPLIT, "type: tank", "type: tnak", 4, "tnak", "'tank'"),
        (SPLIT, ", density: 1000", "", 4, "needs the density", "density"),
        (SPLIT, "valve, left", "valve, lfet", 15, "no component or sink 'lfet'", "'left'"),
        (SPLIT, "split, valve, left", "split, left", 14, "nothing sets the flow from 'split'", "valve"),
        (SPLIT, "valve, left", "left, valve", 15, "does not split at 'left'", "first in its branch"),
        (SPLIT, "[[split,", "[[pump,", 15, "branch starts or ends at 'pump'", "junction"),
        (SPLIT, "    main:\n", "    main:\n      flow: 1\n", 15, "set twice", "Keep one"),
        (SPLIT, "share: 0.5", "share: 50", 7, "from 0 to 1", "0.8"),
        (SPLIT, "      branches: [[split, valve, left, tank]]\n", "", 7, "'valve' is in no loop", "path"),
        (SPLIT, "cells: 2", "cells: 1e9", 9, "over 100,000 vertices", "fewer cells"),
        (RACKS, "share: 0.25", "flow: 1", 22, "comes to -0.92", "take more"),
        (RACKS, "room: chip", "rom: chip", 19, "no parameter 'rom'", "'room'"),
        (RACKS, "server, load: load, room: chip", "rack", 19, "holds itself: rack > rack", "circle"),
        (RACKS, "load: load + 10, ", "", 18, "lacks 'load'", "line 4"),
        (RACKS, "mass: 3", "mass: -3", 18, "mass of 'r1.top.plate.wall' is -3", "minus"),
        (RACKS, "r2.coolant", "r2.water", 29, "'r2' has no port 'water'", "r2.coolant"),
        (RACKS, "lid: chip", "lid: chop", 12, "names no vertex", "'chip'"),
        (RACKS, "[plate]", "[coolant]", 12, "runs through itself", "components"),
        (RACKS, "to: plate_wall", "to: plate_wal", 10, "no vertex 'plate_wal'", "plate_wall"),
    ],
    ids=lambda value: "" if value in (SPLIT, RACKS) else None,
)
def test_a_mistake_is_told_with_its_line_and_mend(text, old, new, line, problem, mend):
    assert old in text
    with pytest.raises(InputError) as caught:
        loads(text.replace(old, new, 1))
    assert problem in caught.value.problem
    assert mend in caught.value.mend
    assert caught.value.line == line
