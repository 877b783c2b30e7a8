"""Which estimate of a learnt parameter is shown, and how many."""

from types import SimpleNamespace

import numpy as np
import pytest

from tiersense.nodes.hub.parameters import LearntParameters


def gathered(stated, *routes):
    routes = [SimpleNamespace(parameters=members) for members in routes]
    return LearntParameters(SimpleNamespace(parameters=stated, routes=routes))


def report(learnt, origin, means, stds):
    learnt.record(SimpleNamespace(origin=origin, parameters=np.array([means, stds], float)))


def test_a_parameter_comes_from_the_leaf_with_the_least_std():
    stated = {"g": (60.0, 0.1), "unused": (1.0, 0.1), "c": (200.0, 0.2), "late": (1.0, 0.1)}
    learnt = gathered(stated, {"one": ["c", "g"], "two": ["g"]}, {}, {"three": ["late", "c"]})
    report(learnt, 0, [220, 50, 42], [30, 4, 2])
    np.testing.assert_equal(learnt.latest(), [[42, 220, np.nan], [2, 30, np.nan]])
    report(learnt, 2, [1.1, 180], [0.1, 5])
    table = learnt.status()["parameters"]
    assert list(table) == ["g", "late", "c"] and table["c"]["observer"] == "three"
    expected = {"mean": 42, "std": 2, "value": 60, "tolerance": 0.1, "moved": -3, "observer": "two"}
    assert table["g"] == pytest.approx(expected)


def test_of_many_parameters_the_status_lists_those_that_moved_most_and_counts_the_rest():
    names = [str(number) for number in range(3000)]
    learnt = gathered(dict.fromkeys(names, (1.0, 0.1)), {"leaf": names})
    report(learnt, 0, [1 + (-1) ** k * k / 1e4 for k in range(3000)], [0.1] * 3000)
    status = learnt.status()
    assert (list(status["parameters"]), status["parameters_omitted"]) == (names[:1999:-1], 2000)
