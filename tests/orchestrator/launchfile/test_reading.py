"""What a valid launch file means."""

import codecs
import math
from dataclasses import replace

import pytest

from support import ROOT, shared
from tiersense.graphs.expressions.syntax import evaluate
from tiersense.graphs.plant.graph import Vertex
from tiersense.graphs.plant.laws import Advection, Conduction
from tiersense.nodes.intake.settings import Channel, Timing
from tiersense.orchestrator.launchfile import Auto, Branch, Fault, Scenario, Steps, Wander, load, loads

SAMPLE = ROOT / "tests/samples/launch-1.yaml"
AUTO = "observers: {auto: {periods: [1]}}\n"


def vertices(text):
    return loads(f"plant:\n  vertices: {text}\n{AUTO}").plant.vertices


def test_the_frozen_sample_keeps_its_settings_and_channels():
    launch = load(SAMPLE)
    assert (launch.name, launch.scheme, launch.gate) == ("sample", "aggregate", 1e-6)
    assert (launch.max_order, launch.processes) == (50, 2)
    assert launch.timing == Timing("wall", 0.5, 30, frozenset({"plc"}))
    assert list(launch.channels.items()) == [
        ("T_air", Channel("input")),
        ("amps", Channel("input")),
        ("flow", Channel("input", "", 0, 0.001, -0.002, 0, 1, timeout=20, default=0.01, nominal=0.05)),
        ("T_tank", Channel("sensor", "tank", 0.1, 0.5, -40, -20, 120, timeout=5)),
        ("T_wall", Channel("validation", "wall", 0.2)),
    ]


def test_the_frozen_sample_keeps_its_plant():
    plant = load(SAMPLE).plant
    assert plant.vertices == {
        "tank": Vertex(9000, 20, 1, 150, "K"),
        "plate": Vertex(1000, "T_tank", 3, 2, "°C"),
        "pipe": Vertex(100, "T_tank", 3, 2, "°C"),
        "wall": Vertex(600.5, "T_tank", 3, 2, "°C"),
    }
    assert plant.sinks == {"air": "T_air"}
    assert [evaluate(power, {"amps": 3}) for power in plant.graph.nodes["plate"]["powers"]] == [18]
    assert set(plant.graph.edges(data="law")) == {
        ("plate", "tank", Conduction(60)),
        ("wall", "air", Conduction(5)),
        ("pipe", "wall", Conduction(70)),
        ("tank", "pipe", Advection(3500, "flow")),
        ("pipe", "tank", Advection(3500, "flow")),
    }


def test_the_frozen_sample_keeps_its_tree_with_hosts_inherited():
    tree = load(SAMPLE).observers
    assert [replace(branch, children=[], line=None) for branch in tree.walk()] == [
        Branch("top", 0.9, aggregation="spectral", order=2, groups={"hot": ["tank", "plate"]}, host="desk"),
        Branch("store", 0.1, ["tank", "plate"], overlap=["pipe"], host="desk"),
        Branch("line", 0.3, host="shed"),
        Branch("duct", 0.1, ["pipe", "wall"], overlap=1, host="shed"),
    ]
    assert [branch.line for branch in tree.walk()] == [38, 46, 47, 51]


def test_the_frozen_sample_keeps_its_scenario():
    inputs = {
        "flow": Wander(30, between=(0.04, 0.09)),
        "amps": Wander(15, among=(0, 10)),
        "T_air": Steps(((0, 20), (10, 25))),
        "T_tank": ("Add", 20, "t"),
    }
    faults = (
        Fault("T_tank", "step", 10, 20, 2),
        Fault("T_tank", "drift", 30, math.inf, 0.01),
        Fault("T_wall", "stuck"),
        Fault("flow", "dropout", size=0.2),
    )
    assert load(SAMPLE).scenario == Scenario(60, 7, inputs, 2, 0.5, 0.1, faults)


@pytest.mark.parametrize(
    ("path", "states", "fused"),
    [
        ("cases/rig/plant.yaml", 39, 9),
        ("cases/building/plant.yaml", 144, 24),
        ("data/motor/motor.yaml", 11, 3),
    ],
)
def test_the_reference_files_load_and_the_examples_have_their_plants(path, states, fused):
    launch = load(shared(path))
    assert len(launch.plant.vertices) == states
    assert sum(channel.role == "sensor" for channel in launch.channels.values()) == fused
    example = load(ROOT / "launch" / f"{launch.name}.yaml").plant
    if launch.name == "motor":  # the example is fitted anew, to the same states
        assert set(example.vertices) - set(example.hosts) == set(launch.plant.vertices)
        return
    assert example.vertices == launch.plant.vertices
    assert list(example.graph.edges(data="law")) == list(launch.plant.graph.edges(data="law"))


def test_the_manuals_complete_example_loads():
    text = (ROOT / "docs/launch-file.md").read_text(encoding="utf-8").split("```yaml\n")[1].split("```")[0]
    assert list(loads(text).channels) == ["load", "T_plate"]


def test_the_name_defaults_to_the_files_stem():
    assert loads("plant: {vertices: {a: {capacitance: 1}}}\n" + AUTO, "rigs/bench.yaml").name == "bench"


def test_auto_takes_its_options():
    text = "observers: {auto: {periods: [0.1,0.3,60], leaf_size: 5, aggregation: spectral}}"
    launch = loads("plant: {vertices: {a: {capacitance: 1}}}\n" + text)
    assert launch.observers == Auto((0.1, 0.3, 60), 5, "spectral")


def test_names_are_the_text_as_written():
    names = ["no", "on", "null", "~", "1", "007", "7", "1.50", "2024-01-01", "T tank"]
    assert list(vertices("{" + ", ".join(f"{name}: {{capacitance: 1}}" for name in names) + "}")) == names


@pytest.mark.parametrize(
    ("text", "number"), [("1e-3", 0.001), ("010", 10), ("1_000", 1000), ("'5'", 5), (".5", 0.5), ("+2.", 2)]
)
def test_numbers_are_decimal(text, number):
    vertex = vertices(f"{{a: {{capacitance: {text}, disturbance: {text}}}}}")["a"]
    assert vertex.capacitance == vertex.disturbance == number


def test_a_merge_yields_to_own_keys_and_to_earlier_maps():
    found = vertices(
        "{a: &a {capacitance: 1, initial: 2}, b: &b {capacitance: 3, unit: K}, c: *b,"
        " d: {initial: 4, <<: [*a, *b]}}"
    )
    assert found["c"] == Vertex(3, unit="K")
    assert found["d"] == Vertex(1, 4, unit="K")


def test_a_long_chain_of_signals_resolves_in_any_order():
    signals = "".join(f"  s{index}: s{index + 1}\n" for index in range(1500))
    launch = loads(f"signals:\n{signals}plant: {{vertices: {{a: {{capacitance: s0}}}}}}\n{AUTO}")
    assert list(launch.channels) == ["s1500"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8-sig"),
        (b"", "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "cp1252"),
    ],
)
def test_files_open_as_windows_saves_them(tmp_path, mark, encoding, newline):
    path = tmp_path / "saved.yaml"
    path.write_bytes(mark + SAMPLE.read_text(encoding="utf-8").replace("\n", newline).encode(encoding))
    launch = load(path)
    assert launch.plant.vertices["pipe"].unit == "°C"
    assert launch.observers.line == 38
