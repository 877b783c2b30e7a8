"""The commands on a slow parent that fuses a model, alone and beside leaves of vertices."""

import json

import pytest

from tiersense.graphs.errors import InputError
from tiersense.orchestrator.cli.check.command import check
from tiersense.orchestrator.cli.compare.command import compare
from tiersense.orchestrator.launchfile import loads

ALONE = """
scenario: {duration: 80}
models:
  cart:
    type: linear
    parameters:
      {states: [x, v], outputs: [place, pace], period: 1,
       A: [[1, 1], [0, 1]], C: [[1, 0], [0, 1]], Q: [[0.01, 0], [0, 0.01]]}
    initial: {v: 10}
sensors:
  gps: {measures: place, std: 1}
  wheel: {measures: pace, std: 0.5}
observers:
  top:
    period: 4
    children:
      track:
        period: 4
        model: cart
        children:
          one: {period: 1, sensors: [gps]}
          two: {period: 2, sensors: [wheel]}
"""
BESIDE = f"""{ALONE}      shed: {{period: 4, vertices: [tank]}}
plant:
  vertices: {{tank: {{capacitance: 100, disturbance: 1}}}}
"""


@pytest.fixture
def output(tmp_path, capsys):
    def run(command, text, **options):
        (file := tmp_path / "cart.yaml").write_text(text)
        command(str(file), **options)
        printed = capsys.readouterr().out
        return json.loads(printed) if options.get("as_json") else " ".join(printed.split())

    return run


def test_check_shows_who_fuses_and_who_publishes_the_files_own_names(output):
    assert "track 4 s 2 fuses kalman one 1 s 2 1 kalman" in output(check, ALONE)
    data = output(check, ALONE, as_json=True)
    assert list(data["skipped"]) == ["stability"]
    top, track, one, _ = data["observers"].values()
    assert top.keys() == track.keys() == one.keys()
    assert (track["primary"], list(track["states"])) == (True, ["x", "v", "place", "pace"])
    assert (one["primary"], list(one["states"]), one["sensors"]) == (False, ["one.x", "one.v"], ["gps"])


def test_the_written_tree_keeps_a_fusing_parent_as_it_was(output, tmp_path):
    output(check, BESIDE, write=str(tmp_path / "tree.yaml"))
    written = loads((tmp_path / "tree.yaml").read_text())
    assert written.observers.children[0] == loads(BESIDE).observers.children[0]


def test_one_filter_is_scored_on_the_same_ticks_as_the_fused_estimate_which_it_equals(output):
    schemes = output(compare, BESIDE, as_json=True)["schemes"]
    assert len(schemes) == 4
    assert schemes["hierarchy"]["ratio"] == pytest.approx(1, abs=1e-6)
    assert schemes["centralized"]["levels"]["1"]["inside"] > 0.8


def test_without_vertices_the_schemes_that_would_not_differ_run_only_when_named(output):
    text = output(compare, ALONE)
    assert "truth at 4 states" in text
    assert "note: skipped aggregate and decentralized: without vertices" in text
    assert text.count("aggregate") == 1
    named = output(compare, ALONE, schemes="hierarchy,aggregate,decentralized", as_json=True)["schemes"]
    assert named["aggregate"]["levels"] == named["decentralized"]["levels"] == named["hierarchy"]["levels"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[gps]", "[gps], estimator: unscented", "Move it to a parent with a `model`"),
        ("[gps]", "[gps], vertices: [tank]", "Move it to an observer of vertices"),
        ("[gps]", "[gps], diagnosis: true", "Move it to a parent with a `model`"),
        (
            "1}}\n",
            "1}}\n  sinks: {air: {value: a}}\ninputs: {a: {estimate: one.x}}",
            "models have no 'one.x'",
        ),
    ],
)
def test_the_mend_for_a_mistake_in_a_fusing_tree_leads_to_a_place_that_takes_it(old, new, words):
    with pytest.raises(InputError, match=words):
        loads(BESIDE.replace(old, new))
