"""Built-in models and estimators by name, and running one by hand."""

import subprocess
import sys

import numpy as np
import pytest

from tiersense.nodes import Model, Readings, make_estimator, make_model

LEVEL = {"states": ["level"], "A": [[0]], "Q": [1], "initial_std": {"level": 2}}


@pytest.mark.parametrize("kind", ["kalman", "steady-state", "extended", "unscented", "moving-horizon"])
def test_a_filter_made_by_name_weighs_a_reading_by_the_variances(kind):
    model = make_model("linear", **LEVEL)
    estimator = make_estimator(kind, model)
    belief = estimator.predict(estimator.start(*model.start()), [], 2)  # a variance of 4 + 2
    belief = estimator.update(belief, [], Readings(np.array([0]), np.array([8.0]), np.array([2.0])))
    assert (belief.mean[0], belief.variance[0]) == pytest.approx((8 * 6 / 8, 6 * 2 / 8))


def test_options_reach_the_estimator():
    model = make_model("linear", **LEVEL, initial={"level": 5}, bounds={"level": [0, 1]})
    assert make_estimator("kalman", model).start(*model.start()).mean == [1]
    assert make_estimator("kalman", model, bounds="ignore").start(*model.start()).mean == [5]


@pytest.mark.parametrize(
    ("kind", "parameters", "message"),
    [
        ("liner", {}, "no built-in model 'liner'. Did you mean 'linear'"),
        ("mine.py:Mine", {}, "A class of your own"),
        (Model, {}, "must be one of linear, cell"),
        ("linear", LEVEL | {"perod": 1}, "takes no 'perod'. Did you mean 'period'"),
        ("linear", LEVEL | {"A": [[1, 2]]}, "`A` must be 1 by 1"),
        ("cell", {"capacity": 3}, "the model 'cell' needs ocv"),
    ],
)
def test_a_mistake_in_a_model_is_named(kind, parameters, message):
    with pytest.raises(ValueError, match=message):
        make_model(kind, **parameters)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("kalmann", {}, "no built-in estimator 'kalmann'. Did you mean 'kalman'"),
        ("reduced-order", {"stedy": True}, "takes no 'stedy'. Did you mean 'steady'"),
        ("reduced-order", {"steady": "yes"}, "must be true or false"),
        ("kalman", {"model": 1}, "takes no 'model'"),
    ],
)
def test_a_mistake_in_an_estimator_is_named(kind, options, message):
    with pytest.raises(ValueError, match=message):
        make_estimator(kind, make_model("linear", **LEVEL), **options)


@pytest.mark.parametrize("model", ["linear", Model])
def test_a_name_or_a_class_is_not_a_model(model):
    with pytest.raises(ValueError, match="needs a model"):
        make_estimator("kalman", model)


def test_making_a_filter_loads_no_heavy_library():
    code = (
        "import sys; from tiersense.nodes import make_estimator, make_model\n"
        f"make_estimator('reduced-order', make_model('linear', **{LEVEL}), steady=True)\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded
    assert not {"scipy", "networkx", "matplotlib", "tiersense.orchestrator"} & set(loaded)


@pytest.mark.parametrize("kind", ["kalman", "steady-state", "unscented", "moving-horizon", "reduced-order"])
def test_readings_may_be_lists_of_whole_numbers_with_one_variance(kind):
    model = make_model("linear", states=["a", "b"], A=np.zeros((2, 2)), initial_std={"a": 1e3, "b": 1e3})
    estimator = make_estimator(kind, model)
    belief = estimator.update(estimator.start(*model.start()), [], Readings([1, 0], [5, 7], 2))
    np.testing.assert_allclose([belief.mean, belief.variance], [[7, 5], [2, 2]], 1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], [], []), "at least one reading"),
        ((["level"], [1], [1]), "places in the model's `output_names`"),
        (([-1], [1], [1]), "from 0"),
        (([0, 1], [1], [1, 1]), "each of 2 `outputs`"),
        (([0, 1], [1, 1], [1]), "each of 2 `outputs`"),
        (([0], [None], [1]), "leave out a reading that is missing"),
        (([0], [1], [-1]), "`variance` must be finite and at least 0"),
    ],
)
def test_readings_that_would_spoil_a_belief_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Readings(*arguments)
