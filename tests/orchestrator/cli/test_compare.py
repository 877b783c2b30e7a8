import json

import numpy as np
import pytest

from fixtures import plants
from support import shared, table, tiersense
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.cli.compare import report, runs
from tiersense.orchestrator.cli.compare.command import compare
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.studies.references import from_validation

PAIR = """
plant:
  defaults: {initial: 20, disturbance: 1}
  vertices: {a: {capacitance: 100}, b: {capacitance: 100}}
  sources: [{into: a, power: load}]
  edges: [{type: conduction, from: a, to: b, conductance: 10}]
sensors:
  Ta: {measures: a, std: 0.1}
  Tb: {measures: b, std: 0.1, fuse: false, scale: 0.1, offset: 1, max: 100}
observers: {auto: {periods: [1]}}
"""


@pytest.fixture
def pair(tmp_path):
    (file := tmp_path / "pair.yaml").write_text(PAIR)
    return str(file)


def test_a_simulation_scores_four_schemes_in_80_columns_and_draws_them(tmp_path):
    text = tiersense("compare", "rig", "--duration", 300, "--plot", tmp_path / "out.png").stdout
    rows = [line.split() for line in text.split("\n\n")[1].splitlines()[2:]]
    ratio = {row[0]: float(row[2]) for row in rows}
    assert ratio["centralized"] == 1
    assert ratio["hierarchy"] < 1.05 < ratio["aggregate"] < ratio["decentralized"]
    assert max(map(len, text.splitlines())) <= 80
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_the_rmse_against_a_truth_file_is_that_of_the_reference_filter(capsys):
    case = shared("cases/rig")
    files = [str(case / name) for name in ("plant.yaml", "log.csv", "truth.csv")]
    compare(*files, schemes="centralized", as_json=True)
    data = json.loads(capsys.readouterr().out)
    truth, theirs = table(case / "truth.csv"), table(case / "centralized.csv")
    rows = np.searchsorted(truth["time"], theirs["time"])
    scored = theirs["time"] >= 360
    errors = [(theirs[name] - truth[name][rows])[scored] for name in truth if name != "time"]
    assert data["reference"] == "truth"
    rmse = data["schemes"]["centralized"]["levels"]["1"]["rmse"]
    assert rmse == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.01)


@pytest.mark.parametrize(
    ("column", "cell", "words", "rmse"),
    [(",Tb", ",195", "the validation sensors", "0.500"), ("", "", "the centralized estimates", "0")],
)
def test_a_log_is_held_against_its_validation_sensors_or_else_one_filter(
    pair, capsys, column, cell, words, rmse
):
    with open(log := pair + ".csv", "w") as file:
        file.writelines([f"time,load,Ta{column}\n", *(f"{t},0,20{cell}\n" for t in range(20))])
    compare(pair, log, schemes="centralized")
    text = " ".join(capsys.readouterr().out.split())
    assert f"against {words}" in text
    assert f"ms centralized {rmse} " in text
    assert "--plot" in text


def test_a_tick_lies_between_the_usable_validation_readings_around_it_or_takes_a_near_one():
    rows = [
        (0.7, {"Tb": 10}),
        (0.9, {"Tb": 20}),
        (1.0, {"Tb": "off"}),
        (1.05, {"Tb": 5000}),
        (1.3, {"Tb": 30}),
        (4.6, {"Tb": 40}),
    ]
    values = from_validation(loads(PAIR), rows).values
    assert sorted(values) == [1.0, 5.0]
    np.testing.assert_allclose([values[1.0], values[5.0]], [[np.nan, 3.25], [np.nan, 5.0]])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "no scenario to simulate load from\n  Give a log"),
        ({"schemes": "hierarchie"}, "Did you mean 'hierarchy'"),
        ({"truth": "truth.csv"}, "need a log"),
        ({"log": "log.csv", "seed": 1}, "for a simulation"),
        ({"plot": "out.doc"}, ".png"),
    ],
)
def test_a_mistake_gets_its_mend(pair, arguments, words):
    with pytest.raises(InputError, match=words):
        compare(pair, **arguments)


def test_a_plant_too_large_for_one_filter_is_compared_without_it(monkeypatch):
    monkeypatch.setattr(runs, "MOST_CENTRALIZED", 1)
    comparison = runs.Comparison(plants.example("two-state"), ["hierarchy", "centralized"])
    comparison.simulate(20, 0)
    comparison.run()
    assert list(comparison.results) == ["hierarchy"]
    assert "skipped centralized" in " ".join(report.lines(comparison))
