import networkx as nx
import numpy as np
import pytest

from support import shared, table
from tiersense.nodes import Model
from tiersense.orchestrator import InputError, System

SENSORS = {"T": {"measures": (0, 0), "std": 0.1}}
DEFAULTS = {"capacitance": np.float64(100), "initial": 20, "disturbance": 1}


class Level(Model):
    states, inputs, initial_std = ("level",), ("feed",), {"level": 0.0}

    def step(self, x, u, dt):
        return x + dt * u


def sheet(**edge):
    graph = nx.grid_2d_graph(2, 2)
    for _, _, keys in graph.edges(data=True):
        keys.update({"conductance": 5} | edge)
    graph.nodes[1, 1].update(power="heater", pos=(1, 1))
    return graph


def test_arrays_give_the_reference_filters_numbers():
    log, reference = (table(shared(f"cases/rig/{name}.csv")) for name in ("log", "centralized"))
    t = log.pop("time")[:100]
    system = System.load(shared("cases/rig/plant.yaml"))
    result = system.estimate(t, {name: column[:100] for name, column in log.items()}, scheme="centralized")
    np.testing.assert_allclose(result.mean["hx1_wall"], reference["hx1_wall"][:100], atol=1e-5)


def test_a_closed_graph_stores_all_its_heat_and_its_text_is_the_same_system(tmp_path):
    system = System.from_graph(sheet(), defaults=DEFAULTS, sensors=SENSORS)
    run = system.simulate(t=[0, 10, 30], inputs={"heater": [40, 0, 0]}, noise=False)
    assert np.mean([column[-1] for column in run.truth.values()]) == pytest.approx(21)
    (tmp_path / "sheet.yaml").write_text(system.text)
    run.channels["T"][5:9] = np.nan
    ours, loaded = (
        one.estimate(run.t, run.channels) for one in (system, System.load(tmp_path / "sheet.yaml"))
    )
    assert ours.std["0_0"][8] > 2 * ours.std["0_0"][4]
    (status,) = ours.status.values()
    assert ours.t[status != "ok"].tolist() == [8]  # the sensor has then missed over three of its intervals
    np.testing.assert_array_equal(ours.mean["1_1"], loaded.mean["1_1"])


def test_a_period_beside_a_tree_is_refused_and_not_ignored():
    with pytest.raises(InputError, match="`period` has no effect"):
        System.from_graph(sheet(), period=2, defaults=DEFAULTS, observers={"auto": {"periods": [1]}})


def test_a_validation_sensor_is_scored_over_the_whole_run():
    system = System.from_graph(sheet(), defaults=DEFAULTS, sensors={"T": SENSORS["T"] | {"fuse": False}})
    score = system.estimate([0, 1], {"heater": 0, "T": [23, 17]}).validation["T"]
    assert score == {"state": "0_0", "count": 2, "rmse": pytest.approx(3), "inside": 1}


def test_a_class_can_be_given_as_it_is():
    system = System(models={"tub": {"type": Level}}, observers={"tub": {"period": 1, "model": "tub"}})
    assert system.estimate(range(4), {"feed": 2}).mean["level"].tolist() == [0, 2, 4, 6]


@pytest.mark.parametrize(
    ("edge", "t", "channels", "words"),
    [
        ({"weight": 1}, [0], {}, "unknown key 'weight'.*from: '0_0'"),
        ({"type": "advection"}, [0], {}, "DiGraph"),
        ({}, [1, 0], {"T": 20, "heater": 0}, "do not go back"),
        ({}, np.arange(2).astype("datetime64[s]"), {"T": 20, "heater": 0}, "in seconds"),
        ({}, [0, 1], {"T": [20], "heater": 0}, r"shape \(1,\)"),
        ({}, [0, 1], {"T": 20, "heatr": 0}, "Did you mean 'heater'"),
        ({}, [0, 1], {"heater": 0}, "no readings of T"),
        ({}, [0, 1], {"T": 20}, "no usable value of heater"),
    ],
)
def test_a_mistake_is_named(edge, t, channels, words):
    with pytest.raises(InputError, match=words):
        System.from_graph(sheet(**edge), defaults=DEFAULTS, sensors=SENSORS).estimate(t, channels)


def box(**more):
    """It keeps all the heat that it gets, and its temperature is a random walk of 0.1 K in a second."""
    vertices = {"box": {"capacitance": 100, "initial": 20, "initial_std": 100, "disturbance": 10}}
    return System(
        plant={"vertices": vertices, "sources": [{"into": "box", "power": "heater"}]},
        sensors={"T": {"measures": "box", "std": 1e-4}},
        observers={"only": {"period": 1, "vertices": ["box"]}},
        **more,
    )


def test_smoothing_between_two_exact_readings_gives_a_brownian_bridge():
    t, system = np.arange(11.0), box()
    channels = {"heater": 0, "T": np.r_[20, np.full(9, np.nan), 20.5]}
    assert system.estimate(t, channels).mean["box"][9] == pytest.approx(20)
    result = system.estimate(t, channels, smooth=True)
    np.testing.assert_allclose(result.mean["box"], 20 + t / 20, atol=1e-4)
    np.testing.assert_allclose(result.std["box"], 0.1 * np.sqrt(t * (10 - t) / 10), atol=2e-4)


def test_a_forecast_follows_its_plan_and_finds_the_time_to_a_limit():
    system, ahead = box(forecast={"horizon": 20, "limits": {"box": {"max": 25}}}), np.arange(1, 21)
    log = np.arange(11.0), {"heater": 0, "T": 20}
    result = system.forecast(*log, inputs={"heater": 50})
    assert (result.origin, list(result.t), list(result.status["only"])) == (10, list(10 + ahead), ["ok"] * 20)
    np.testing.assert_allclose(result.mean["box"], 20 + ahead / 2, atol=1e-4)
    np.testing.assert_allclose(result.std["box"], 0.1 * np.sqrt(ahead), rtol=1e-3)
    (limit,) = result.limits
    assert (limit["state"], limit["side"], limit["limit"]) == ("box", "max", 25)
    assert limit["earliest"] < limit["expected"] == pytest.approx(10, abs=1e-3)
    planned = system.forecast(*log, 5, inputs={"heater": [100, -100]}, inputs_t=[10, 13])
    np.testing.assert_allclose(planned.mean["box"], [21, 22, 23, 22, 21], atol=1e-4)
    held = system.forecast(*log, 5)
    np.testing.assert_allclose(held.mean["box"], 20, atol=1e-4)
    assert any("held" in note and "heater" in note for note in held.notes)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"horizon": None}, "no horizon was given"),
        ({"horizon": 0.1}, "the horizon is 0.1 s"),
        ({"inputs_t": [3]}, "no effect without `inputs`"),
        ({"inputs": {"heater": [1, 2]}}, "several values of heater, and no times"),
        ({"inputs": {"heater": [1, 2]}, "inputs_t": [3]}, "and `inputs_t`"),
        ({"inputs": {"heater": np.nan}}, "no value of heater"),
        ({"inputs": {"heatr": 1}}, "there is no channel 'heatr'"),
    ],
)
def test_a_wrong_request_for_a_forecast_is_explained(options, words):
    with pytest.raises(InputError, match=words):
        box().forecast([0, 1, 2], {"heater": 0, "T": 20}, **{"horizon": 5} | options)
