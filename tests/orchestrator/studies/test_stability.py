"""The predicted decay and bounds, against what the real observers do."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from fixtures import plants
from tiersense.orchestrator.launchfile import Scenario
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies import spectrum
from tiersense.orchestrator.studies.checkup import check_up
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate


def tree(leaves, periods=(2, 2, 2), overlap=0):
    children = {
        f"part{index}": {"period": period, "vertices": list(vertices), "overlap": overlap}
        for index, (vertices, period) in enumerate(zip(leaves, periods, strict=False))
    }
    return {"top": {"period": math.lcm(*periods), "children": children}}


def rod(periods=(2, 2, 2), overlap=0, *, conductance=150, leak=2, sensor=True):
    """At rest at 0, so that an estimate is its own error."""
    sketch = plants.Sketch("rod")
    sketch.sinks["ambient"]["value"] = 0
    for index, cell in enumerate("abcdef"):
        sketch.vertex(cell, 200 + 50 * index, 10, sensor=sensor and cell == "a", leak=leak)
        if index:
            sketch.conduct("abcdef"[index - 1], cell, conductance)
    return sketch.launch(tree(["ab", "cd", "ef"], periods, overlap), gate=0)


def crossed():
    """Each leaf blames its hidden vertex for what the other's does to its sensor, and overcorrects."""
    sketch = plants.Sketch("crossed")
    sketch.sinks["ambient"]["value"] = 0
    for sensed, hidden, other in ("abd", "cdb"):
        sketch.vertex(sensed, 10, 1, sensor=True, leak=1)
        sketch.vertex(hidden, 10, 100)
        sketch.conduct(sensed, hidden, 10)
        sketch.conduct(sensed, other, 10)
    launch = sketch.launch(tree(["ab", "cd"]), gate=0)
    launch.plant.vertices["b"] = replace(launch.plant.vertices["b"], initial=5.0)
    return launch


def measured_radius(planned, first=240, last=480):
    """Readings come at the period of the first leaf, which has the sensor."""
    launch = planned.launch
    every = round(planned.leaves[0].period / launch.period)
    rows = [(tick * launch.period, dict.fromkeys(launch.channels, 0.0)) for tick in range(0, last + 1, every)]
    errors = [np.abs(tick.mean).max() for tick in Replay(lay_out(planned, in_process=True)).run(rows)]
    span = last - first
    return (errors[-1] / errors[-1 - span * (len(errors) - 1) // last]) ** (1 / span)


@pytest.mark.parametrize(
    ("launch", "scheme"),
    [
        (rod(), "hierarchy"),
        (rod(conductance=2000), "hierarchy"),
        (rod(overlap=1), "hierarchy"),
        (rod((12, 2, 4)), "hierarchy"),
        (rod((2, 6, 6)), "hierarchy"),
        (rod(), "centralized"),
    ],
    ids=["no overlap", "stiff", "overlap", "three periods", "readings within a step", "one filter"],
)
def test_an_initial_error_dies_away_at_the_predicted_rate(launch, scheme):
    planned = design(launch, scheme)
    found = check_up(planned).stability
    assert found.verdict == "stable"
    assert found.time_constant == pytest.approx(-2 / math.log(measured_radius(planned)), rel=0.002)


def test_under_aggregate_a_large_error_dies_away_at_the_predicted_rate():
    planned = design(rod(), "aggregate")
    measured = -2 / math.log(measured_radius(planned, 12, 60))
    assert check_up(planned).stability.time_constant == pytest.approx(measured, rel=0.01)


def test_leaves_that_are_stable_alone_but_diverge_together_are_reported_unstable():
    planned = design(crossed())
    checkup = check_up(planned)
    assert all(bound.contraction < 1 for bound in checkup.bounds.observers.values())
    assert checkup.stability.verdict == "unstable"
    assert checkup.stability.radius == pytest.approx(measured_radius(planned, 60, 120), rel=1e-4)
    assert checkup.bounds.total == math.inf


@pytest.mark.parametrize("scheme", ["hierarchy", "aggregate", "centralized", "decentralized"])
def test_a_closed_plant_is_marginal_until_it_has_a_sensor(scheme):
    blind = check_up(design(rod(leak=0, sensor=False), scheme)).stability
    assert (blind.verdict, blind.closed) == ("marginal", list("abcdef"))
    assert check_up(design(rod(leak=0), scheme)).stability.verdict == "stable"


@pytest.mark.parametrize("periods", [(2, 2, 2), (2, 4, 2)])
def test_the_sparse_methods_agree_with_lapack(periods, monkeypatch):
    cells = [[f"c{index}" for index in range(first, first + 20)] for first in (0, 20, 40)]
    planned = design(plants.chain(60, observers=tree(cells, periods, overlap=2)))
    dense = check_up(planned).stability
    monkeypatch.setattr(spectrum, "DENSE_UP_TO", 40)
    assert check_up(planned).stability.time_constant == pytest.approx(dense.time_constant, rel=0.01)


@pytest.mark.parametrize(("diagonal", "beside"), [(0.5, 0.2499), (-0.7, 0.2)])
def test_the_radius_of_a_large_matrix_matches_its_closed_form(diagonal, beside):
    size = 3000
    matrix = sparse.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], shape=(size, size))
    exact = abs(diagonal) + 2 * beside * math.cos(math.pi / (size + 1))
    assert 1 - spectrum.of_matrix(matrix).radius == pytest.approx(1 - exact, rel=0.005)


def test_one_vertex_has_the_bounds_of_a_geometric_series():
    sketch = plants.Sketch("one")
    sketch.vertex("a", 100, 5, sensor=True, leak=10)
    bound = check_up(design(sketch.launch({"only": {"period": 2, "vertices": ["a"]}}))).bounds.observers[
        "only"
    ]
    F, R, P = math.exp(-0.2), 0.01, 1.0
    Q = 0.05**2 * (1 - F**2) / 0.2
    for _ in range(200):
        K = (F * P * F + Q) / (F * P * F + Q + R)
        P = K * R
    assert bound.contraction == pytest.approx((1 - K) * F)
    assert bound.noise == pytest.approx(K * 0.3 / (1 - (1 - K) * F))
    assert bound.ultimate == pytest.approx((K * 0.3 + (1 - K) * 3 * Q**0.5) / (1 - (1 - K) * F))


@pytest.mark.parametrize("name", ["two-state", "rig"])
def test_simulated_errors_stay_inside_the_bounds_at_every_level(name):
    launch = plants.example(name)
    launch.scenario = Scenario()  # the bounds are for the nominal inputs
    planned = design(launch)
    bounds, plan, nominal = (
        check_up(planned).bounds.observers,
        lay_out(planned, in_process=True),
        planned.nominal,
    )
    nodes = {node.name: node for node in planned.nodes}
    steps = list(simulate(launch, launch.period, duration=500 * launch.period, seed=3))
    ticks = Replay(plan).run((step.t, step.channels) for step in steps)
    worst = dict.fromkeys(nodes, 0.0)
    for step, tick in list(zip(steps, ticks, strict=True))[100:]:
        estimates = dict(zip(nominal.names, tick.mean, strict=True))
        due = planned.leaves
        for upper in tick.upper:
            members = plan.network.routes[upper.origin].members
            estimates |= zip(
                (state for states in members.values() for state in states), upper.mean, strict=True
            )
            due += [nodes[member] for member in members]
        for node in due:
            for state, vertices in node.states.items():
                at = [nominal.index[vertex] for vertex in vertices]
                truth = np.average(step.truth[at], weights=nominal.capacitance[at])
                worst[node.name] = max(worst[node.name], abs(estimates[state] - truth))
    for observer, error in worst.items():
        assert bounds[observer].ultimate / 50 < error < bounds[observer].ultimate, observer
