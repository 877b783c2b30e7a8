"""What `plot` draws is what the files hold, from whichever source."""

import json
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from fixtures.running import Running
from support import ROOT, table, tiersense
from tiersense.graphs.errors import InputError
from tiersense.nodes import SensorPublisher
from tiersense.orchestrator.cli.plot.command import plot
from tiersense.orchestrator.cli.plot.replaying import ReplayOptions
from tiersense.orchestrator.cli.plot.sources import PlotSources
from tiersense.orchestrator.cli.replay import replay
from tiersense.orchestrator.launchfile import load
from tiersense.orchestrator.logs import LogOptions
from tiersense.orchestrator.planning import design
from tiersense.orchestrator.plots import graph, timeline
from tiersense.orchestrator.plots.bins import Bins

FILE = """
format: 1
name: trio
plant:
  defaults: {unit: degC, initial: 20, initial_std: 1, disturbance: 1, capacitance: 100}
  vertices: {a: {}, b: {}, c: {}}
  sinks: {air: {value: 20}}
  edges:
    - {type: conduction, from: a, to: b, conductance: 5}
    - {type: conduction, from: b, to: c, conductance: 5}
    - {type: conduction, from: c, to: air, conductance: 5}
sensors:
  Ta: {measures: a, std: 0.1}
  Tb: {measures: b, std: 0.1}
  Vc: {measures: c, std: 0.1, fuse: false, scale: 0.1}
diagnosis: true
observers:
  top:
    period: 5
    children: {left: {period: 1, vertices: [a, b]}, right: {period: 1, vertices: [c]}}
"""
BOX = """
plant:
  vertices: {box: {capacitance: 100, initial: 20, initial_std: 1, disturbance: 1}}
  sources: [{into: box, power: P}]
sensors: {T: {measures: box, std: 0.1}}
observers: {only: {period: 1, vertices: [box]}}
forecast: {horizon: 60, limits: {box: {max: 25}}}
"""
ROWS = [(1000 + t, {"Ta": 20 + 3.0 * (20 <= t < 45), "Tb": 20.0, "Vc": 201.0}) for t in range(90)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plot")
    (folder / "trio.yaml").write_text(FILE)
    (folder / "box.yaml").write_text(BOX)
    (folder / "box.csv").write_text(
        "time,P,T\n" + "".join(f"{t},0,{20 + (t > 110)}\n" for t in range(100, 120))
    )
    lines = [",".join(map(str, [t, *row.values()])) for t, row in ROWS]
    (folder / "log.csv").write_text("\n".join(["time,Ta,Tb,Vc", *lines, ""]))
    file, log, out, alarms = (str(folder / name) for name in ("trio.yaml", "log.csv", "out.csv", "a.jsonl"))
    replay(file, log, output=out, alarms=alarms)
    replay(file, log, output=str(folder / "status.csv"), status=True)
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def drawn(file, log=None, estimates=None, alarms=None, states=("a,c",), window=(0, 80), truth=None, **more):
    sources = PlotSources(file, log, estimates, alarms, LogOptions())
    run, shown = sources.gather(list(states), window, truth, ReplayOptions(**more))
    timeline.draw(figure := Figure(), run, shown, "")
    return {panel.get_title("left"): panel for panel in figure.axes}


def holds_the_replay(panels, shaded=True):
    expected = table("out.csv")
    for state in "ac":
        t, mean = panels[state].lines[0].get_data()
        np.testing.assert_allclose(t, np.arange(81))
        np.testing.assert_allclose(mean, expected[state][:81])
        corners = panels[state].collections[0].get_paths()[0].vertices
        assert np.ptp(corners[corners[:, 0] == 50, 1]) == pytest.approx(
            3.92 * expected[f"{state}.std"][50], 1e-4
        )
    np.testing.assert_allclose(panels["a"].lines[1].get_ydata(), [row["Ta"] for _, row in ROWS[:81]])
    np.testing.assert_allclose(panels["c"].lines[1].get_ydata(), np.full(81, 20.1))
    with open("a.jsonl") as file:
        raised, *_, cleared = map(json.loads, file)
    assert cleared["state"] == "cleared"
    (bar,), (label,) = panels["alarms"].patches, panels["alarms"].texts
    assert (bar.get_x(), bar.get_width()) == (raised["t"] - 1000, cleared["t"] - raised["t"])
    assert "Ta" in label.get_text()
    assert (len(panels["a"].patches), len(panels["c"].patches)) == (1, 0)
    shading = {one.get_label(): one for one in panels["a"].collections[1:]}
    assert bool(shading) == shaded
    if shaded:
        times = np.concatenate([path.vertices[:, 0] for path in shading["alarm"].get_paths()])
        assert (times.min(), times.max()) == (raised["t"] - 1000, cleared["t"] - 1000)
        assert "status: alarm" in [text.get_text() for text in panels["a"].figure.legends[0].texts]


def test_a_log_is_drawn_as_replay_writes_it():
    holds_the_replay(drawn("trio.yaml", "log.csv"))


def test_a_smoothed_run_is_drawn_as_replay_writes_it_with_the_readings_beyond_the_window():
    replay("box.yaml", "box.csv", output="smooth.csv", smooth=True)
    mean = drawn("box.yaml", "box.csv", states=(), window=(0, 10), smooth=True)["box"].lines[0].get_ydata()
    np.testing.assert_allclose(mean, table("smooth.csv")["box"][:11])
    assert mean[-1] > 20.1  # every reading so far was 20


@pytest.mark.parametrize("smooth", [False, True])
def test_a_forecast_goes_on_from_the_end_of_the_window_and_marks_where_it_reaches_a_limit(folder, smooth):
    (folder / "plan.csv").write_text("time,P\n110,50\n")
    options = {"smooth": smooth, "horizon": 20, "inputs": "plan.csv"}
    panel = drawn("box.yaml", "box.csv", states=(), window=(0, 10), **options)["box"]
    lines = {(one.get_linestyle(), one.get_marker()): one for one in reversed(panel.lines)}
    assert list(lines["-", ""].get_xdata()) == list(range(11))
    t, mean = lines["--", ""].get_data()
    assert list(t) == list(range(11, 31))
    np.testing.assert_allclose(mean, 20 + (t - 10) * 50 / 100, atol=0.01)
    assert list(lines[":", "None"].get_ydata()) == [25, 25]
    np.testing.assert_allclose(lines["None", "X"].get_xydata(), [[20, 25]], atol=0.02)
    assert lines["None", "o"].get_xdata().max() == 19


def test_a_replays_files_are_drawn_as_they_are():
    holds_the_replay(drawn("trio.yaml", "log.csv", "out.csv", "a.jsonl"), shaded=False)
    holds_the_replay(drawn("trio.yaml", "log.csv", "status.csv", "a.jsonl"))


def test_a_live_recording_is_drawn_like_its_replay():
    with Running("trio.yaml", "--record", "run.mcap", "--processes", 1) as network:
        collector = network.collect()
        with SensorPublisher("bench", network.bus) as bench:
            for t, row in ROWS:
                bench.publish(row, t)
            collector.reach(1088, ["left", "right"])
    holds_the_replay(drawn("run.mcap"))


def test_estimates_alone_are_drawn_in_a_window_beside_the_truth(folder):
    (folder / "truth.csv").write_text("time,b\n1005,1\n1015,19\n1020,21\n")
    estimate, truth = drawn("out.csv", states=["b"], window=(10, 30), truth="truth.csv")["b"].lines
    np.testing.assert_allclose(estimate.get_ydata(), table("out.csv")["b"][10:31])
    assert truth.get_xydata().tolist() == [[15, 19], [20, 21]]


def test_the_alarmed_and_the_validated_states_come_first():
    assert list(drawn("trio.yaml", "log.csv", "out.csv", "a.jsonl", states=()))[:3] == ["alarms", "a", "c"]


def test_a_long_run_is_thinned_without_losing_a_spike():
    bins = Bins(["x"], 1.0)
    for t in range(9000):
        bins.add(t, ["x"], np.array([{777: 50.0, 778: np.nan}.get(t, 1.0)]), 0.5)
    series = bins.series("x")
    assert 1000 < len(series.t) <= 2048
    assert (series.low.min(), series.high.max(), np.median(series.value)) == (0.5, 50.5, 1)
    assert series.t[series.high.argmax()] == pytest.approx(777, abs=8)


def test_the_rigs_boxes_never_overlap_and_have_their_leafs_colour():
    sketch = graph.sketch(design(load(ROOT / "launch" / "rig.yaml")))
    graph.draw(figure := Figure(), sketch)
    (axes,) = figure.axes
    patches = (one for one in axes.patches if isinstance(one, FancyBboxPatch))
    boxes = {text.get_text(): box for text, box in zip(axes.texts, patches, strict=True)}
    assert len(boxes) == 39 + 2
    assert not any(a.get_bbox().overlaps(b.get_bbox()) for a, b in combinations(boxes.values(), 2))
    assert boxes["tank1"].get_fc() == boxes["hx2_b"].get_fc() != boxes["hx3_b"].get_fc()
    assert sorted(line.get_marker() for line in axes.lines) == ["D"] * 2 + ["o"] * 9
    assert list(sketch.graph["tank1"]["cp1_fluid"]) == ["advection"]


def test_too_many_vertices_are_gathered_by_observer(monkeypatch):
    monkeypatch.setattr(graph, "MOST_BOXES", 2)
    boxes = graph.sketch(design(load("trio.yaml"))).graph
    assert sorted(label for _, label in boxes.nodes(data="label")) == ["air", "left (2)", "right (1)"]


def test_the_command_writes_each_format(folder):
    tiersense("plot", "trio.yaml", "log.csv", "-o", "run.png", "--states", "a", "--from", 5, "--to", 60)
    plot("trio.yaml", output="graph.svg", graph=True)
    plot("out.csv", output="run.pdf", states=["a"])
    for name, start in (("run.png", b"\x89PNG"), ("graph.svg", b"<?xml"), ("run.pdf", b"%PDF")):
        assert (folder / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("files", "options", "words"),
    [
        (["trio.yaml"], {}, "there is no run to draw"),
        (["log.csv"], {}, "give its launch file first"),
        (["out.csv", "log.csv"], {}, "--estimates out.csv"),
        (["trio.yaml", "-"], {}, "cannot take a stream"),
        (["trio.yaml", "log.csv"], {"graph": True}, "no use for a log"),
        (["trio.yaml", "log.csv"], {"alarms": "a.jsonl"}, "brings its own"),
        (["two-state"], {"estimates": "out.csv"}, "the launch file has no a, b, c"),
        (["out.csv"], {"smooth": True}, "--smooth needs a replay"),
        (["trio.yaml"], {"estimates": "out.csv", "horizon": 5.0}, "--horizon needs a replay"),
        (["trio.yaml"], {"graph": True, "smooth": True}, "no use for --smooth"),
        (["trio.yaml", "log.csv"], {"horizon": 0.0}, "the horizon is 0 s"),
        (["trio.yaml", "log.csv"], {"inputs": "log.csv"}, "Pass --horizon"),
        (["out.csv"], {"states": ["z*"]}, "matches no state"),
        (["out.csv"], {"start": 1000.0}, "the last is 89 s after it"),
        (["out.csv"], {"start": 9.0, "end": 3.0}, "there is no time"),
        (["out.csv"], {"alarms": "log.csv"}, "log.csv:1: this is no alarm"),
        (["out.csv"], {"output": "bad.gif"}, "format is not known"),
    ],
)
def test_what_cannot_be_drawn_is_explained_and_leaves_no_file(folder, files, options, words):
    with pytest.raises(InputError, match=words):
        plot(*files, **{"output": "bad.png", **options})
    assert not list(folder.glob("*bad*"))
