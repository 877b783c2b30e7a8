from functools import partial

import numpy as np
import pytest
import yaml

from fixtures import buoys
from fixtures.running import Running
from support import tiersense, until
from tiersense.launch import buoy_layouts as layouts
from tiersense.nodes import SensorPublisher
from tiersense.orchestrator import System


def close_by(estimator, **buoy):
    """The last 500 m of the run, and the pass."""
    file = buoys.sections(estimator, 0.1)
    file["models"]["target"]["parameters"]["buoys"] |= buoy
    file["models"]["target"]["initial"]["y"] = 450
    file["models"]["target"]["initial_std"] |= {"x": 100, "y": 100}
    file["scenario"]["models"]["target"]["initial"]["y"] = 520
    file["scenario"]["duration"] = 30
    return file


@pytest.mark.parametrize("estimator", ["extended", "unscented"])
def test_the_fused_track_is_within_one_percent_of_the_centralized_filters(estimator):
    system = System(**buoys.sections(estimator, 0.5))
    run = system.simulate()
    fused, one = (system.estimate(run.t, run.channels, scheme=scheme) for scheme in (None, "centralized"))
    (errors, inside), (least, _) = (buoys.position_errors(run, result) for result in (fused, one))
    assert buoys.by_window(run.t, errors) == pytest.approx(buoys.by_window(run.t, least), rel=0.01)
    assert fused.std["y"] == pytest.approx(one.std["y"], rel=0.01)
    assert inside.mean() > 0.9


@pytest.mark.parametrize("estimator", ["extended", "unscented"])
def test_a_buoy_on_the_track_leaves_the_error_small_and_within_its_band(estimator):
    """The target runs right over it, and is then due south, where the bearing wraps round."""
    system = System(**close_by(estimator, b4=[0, 0]))
    run = system.simulate(seed=1)
    channels = {name: np.angle(np.exp(1j * values)) for name, values in run.channels.items()}
    assert (abs(np.diff(channels["bearing4"])) > 6).sum() > 10
    result = system.estimate(run.t, channels)
    assert result.notes == []
    for name in "xy":
        error = abs(result.mean[name] - run.truth[name])[run.t > 15]
        assert (error < 4 * result.std[name][run.t > 15]).all()
        assert error.max() < 5


def test_bearings_that_wrap_are_averaged_and_scored_as_angles():
    file = close_by("extended", b4=[0, 2000], b5=[0, 3000])
    file["sensors"]["bearing5"]["fuse"] = False
    file["observers"]["track"]["children"]["east"]["sensors"].remove("bearing5")
    system, t = System(**file), np.arange(0, 1.0, 0.001)  # 100 stamps in a tick
    model, chance = layouts.Target(file["models"]["target"]["parameters"]["buoys"]), np.random.default_rng(0)
    bearings = model.measure(np.array([0 * t, 0 * t, 520 - 26 * t, 0 * t]), None) + chance.normal(
        0, 0.03, (8, 1000)
    )
    result = system.estimate(t, dict(zip(file["sensors"], np.angle(np.exp(1j * bearings)), strict=True)))
    assert not any("spike" in note for note in result.notes)
    assert abs(result.mean["x"][-1]) < 2
    assert result.validation["bearing5"]["rmse"] < 0.06


def test_one_filter_on_a_line_of_buoys_has_the_known_errors():
    """An independent filter gave 39, 3.6 and 1.0 m over 100 runs."""
    t, squares, _, _ = np.swapaxes(
        [buoys.pass_by(layouts.line(8), "extended", seed) for seed in range(3)], 0, 1
    )
    assert buoys.by_window(t[0], squares) == pytest.approx([39, 3.6, 1.0], rel=0.4)


def test_the_search_prints_a_layout_with_which_a_real_filter_beats_the_wedge():
    printed = tiersense("--buoys", 4, "--generations", 20, module="tiersense.launch.buoy_layouts").stdout
    found = np.array(list(yaml.safe_load(printed).values()), float)
    assert (abs(found - [0, 600]) <= [500, 600]).all()
    scores = []
    for layout in (found, layouts.wedge(4)):
        t, _, _, det = buoys.pass_by(layout, "extended", 0, east=50.0)
        scores.append(np.log(det[t > 100]).mean())
    assert scores[0] < scores[1] - 1


def test_the_demo_has_a_publisher_for_each_buoy_and_scores_the_track():
    shown = tiersense("demo", "buoys", "--headless").stdout
    rows = [line.split() for line in shown.splitlines()]
    assert all([f"buoy{number}", "301", "0"] in [row[:3] for row in rows] for number in range(1, 9))
    names = [row[0] for row in rows if row]
    assert names.index("x") < names.index("west.x")
    (position,) = (row for row in rows if row[:1] == ["m"])
    assert float(position[1]) < 100  # the first guess has a std of 1000 m


def test_the_live_track_goes_on_when_a_group_is_killed_and_when_its_buoys_fall_silent():
    system = System.load("buoys")
    run = system.simulate(3.0)
    for name in ("bearing7", "bearing8"):
        run.channels[name][100:] = np.nan
    expected = system.estimate(run.t, run.channels, scheme="centralized")

    def send(ticks):
        for tick in ticks:
            values = {name: one[tick] for name, one in run.channels.items() if not np.isnan(one[tick])}
            field.publish(values, run.t[tick])
        collector.reach(run.t[ticks[-1]], ["track"])

    with Running("buoys") as network, SensorPublisher("field", network.bus) as field:
        collector = network.collect()
        send(range(40))
        victim = network.children()["west"]
        victim.kill()
        send(range(40, 60))
        until(partial(network.has_replaced, "west", victim))
        send(range(60, 150))
    track = collector.estimates["track"]
    assert [one.mean["y"] for one in track] == pytest.approx(expected.mean["y"], abs=1e-4)
    assert (track[-1].status, collector.estimates["far_east"][-1].status) == ("partial", "predicting")
