"""`place` against scipy's Riccati solver, a plain filter recursion, and the replay of its own advice."""

import json

import numpy as np
import pytest

from fixtures.place import excesses, small_plant
from support import ROOT, tiersense
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.cli.place.command import place as command
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.forecast import CovarianceForecast
from tiersense.orchestrator.studies.placement import place
from tiersense.orchestrator.studies.replay import Replay

PAIR = """
format: 1
name: pair
plant:
  defaults: {initial: 0, initial_std: 2}
  vertices:
    a: {capacitance: 1, disturbance: 0.1, unit: K}
    b: {capacitance: 1, disturbance: 0.3, unit: K}
observers: {top: {period: 1, vertices: [a, b]}}
sensors:
  D: {measures: a - b, std: 0.5}
"""


def run(capsys, file, **options):
    command(str(file), as_json=True, **options)
    return json.loads(capsys.readouterr().out)


def test_the_predicted_std_is_scipys():
    forecast, settled = small_plant(0, 8)
    for chosen in ([3], [0, 5], [1, 2, 7]):
        assert forecast.cost(chosen) == pytest.approx(settled(chosen), rel=1e-6)


def test_swaps_find_the_best_set_of_small_plants_where_greedy_alone_does_not():
    runs = [excesses(seed, 8, 2 + seed % 2) for seed in range(14)]
    assert max(one["greedy alone"] for one in runs) > 0.01
    assert max(one[method] for one in runs for method in ("swaps", "as `place` runs")) < 1e-6


def test_a_shortlist_tries_fewer_sets_and_keeps_the_best():
    forecast, settled = small_plant(1, 20)
    found = place(forecast, 1, budget=8)
    assert (found.method, found.tried) == ("shortlist", 4)
    assert found.places == [f"v{min(range(20), key=lambda one: settled([one]))}"]


def test_a_difference_sensor_and_a_short_horizon_give_the_filters_own_std():
    P, C = 4 * np.eye(2), np.array([[1.0, -1], [1, 0]])
    for _ in range(9):  # the start and 8 ticks
        after = P - P @ C.T @ np.linalg.solve(C @ P @ C.T + np.diag([0.25, 4]), C @ P)
        P = after + np.diag([0.01, 0.09])
    forecast = CovarianceForecast(loads(PAIR, "pair.yaml"), ["a", "b"], {"a": 2.0}, horizon=7)
    assert forecast.horizon == 8
    np.testing.assert_allclose(forecast.std([0]), np.sqrt(after.diagonal()))


def test_the_choice_does_not_depend_on_a_states_unit():
    def gains(per_unit):
        other = f"disturbance: {0.3 * per_unit}, initial_std: {2 * per_unit}, unit: other"
        text = PAIR.split("sensors")[0].replace("disturbance: 0.3, unit: K", other)
        forecast = CovarianceForecast(loads(text, "pair.yaml"), ["a", "b"], {"a": 0.1, "b": 0.1 * per_unit})
        return [forecast.cost([one]) / forecast.cost([]) for one in (0, 1)]

    np.testing.assert_allclose(gains(1), gains(1e5))


def test_the_pasted_lines_give_a_replay_the_promised_std(tmp_path):
    file = tmp_path / "pair.yaml"
    file.write_text(PAIR)
    said = tiersense("place", file, "--for", "b", "--among", "a,b*", "--std", 0.2).stdout
    assert said.endswith("  T_b: {measures: b, std: 0.2}\n")
    plan = lay_out(design(loads(PAIR + said.splitlines()[-1], "pair.yaml")), in_process=True)
    *_, last = Replay(plan).run((t, {"D": 0.0, "T_b": 0.0}) for t in range(60))
    assert (
        next(line for line in said.splitlines() if line.startswith("+ b")).split()[2] == f"{last.std[1]:.3f}"
    )


def test_from_scratch_sets_the_present_sensors_aside_and_shows_them(capsys):
    fresh = run(capsys, "two-state", count=2, from_scratch=True)
    assert fresh["kept"] == []
    assert {(one["name"], one["std"]) for one in fresh["sensors"]} == {("T_h1", 0.2), ("T_h2", 0.2)}
    assert fresh["sensors"][-1]["after"]["rms_std"] == pytest.approx(fresh["replaced"]["rms_std"])
    assert run(capsys, "two-state")["sensors"][0]["name"] in ("T_h1_2", "T_h2_2")


def test_a_named_flow_can_be_the_target_and_each_unit_has_its_own_noise(capsys):
    found = run(capsys, "hydraulic", targets=["line2"], std=["Pa=20"])
    (sensor,) = found["sensors"]
    assert (sensor["measures"][:2], sensor["std"], list(found["before"]["rms_std"])) == ("p_", 20, ["kg/s"])


@pytest.mark.parametrize(
    ("file", "options", "words"),
    [
        ("cell", {}, "not on named models"),
        ("two-state", {"count": 3}, "Ask for 1 to 2"),
        ("two-state", {"targets": ["hh1"]}, "Did you mean 'h1'"),
        ("two-state", {"std": ["0"]}, "above zero"),
        ("two-state", {"std": ["Pa=1"]}, "no candidate has the unit"),
        ("two-state", {"horizon": float("nan")}, "the horizon is nan"),
        ("hydraulic", {"std": ["0.1"]}, "has no unit"),
        ("hydraulic", {"among": ["fouling"]}, "Give its noise with --std"),
    ],
)
def test_what_cannot_be_placed_is_explained(file, options, words):
    with pytest.raises(InputError, match=words):
        command(str(ROOT / "launch" / f"{file}.yaml"), **options)
