"""Models cut from a plant keep its energy balance."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tiersense.graphs.dynamics.compiled import CompiledPlant
from tiersense.graphs.expressions.syntax import parse
from tiersense.graphs.plant.graph import Plant, Vertex
from tiersense.graphs.plant.laws import Advection, Conduction

NAMES = list("abcdef")
ends = st.sampled_from([*NAMES, "sink"])


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(
    st.lists(st.tuples(ends, ends, st.booleans(), st.integers(-5, 5).map(float)), min_size=3, max_size=15),
    st.lists(st.sampled_from(["P", "Q", "R", None]), min_size=5, max_size=5),
    st.integers(0, 1000),
)
def test_reduction_conserves_capacitance_power_and_noise(edges, labels, seed):
    """With each group at one temperature, a super-vertex gains what its vertices gain. `None` is outside."""
    random, plant, groups = np.random.default_rng(seed), Plant(), {}
    label = dict(zip(NAMES, ["P", *labels], strict=True))
    level = {key: random.uniform(0, 100) for key in [*"PQR", *NAMES, "sink"]}
    x = {name: level[label.get(name) or name] for name in [*NAMES, "sink"]}
    gain = {name: random.normal() for name in x}
    plant.add_sink("sink", x["sink"])
    for name in NAMES:
        plant.add_vertex(name, Vertex(random.uniform(1, 9), disturbance=random.random()))
        plant.add_source(name, gain[name])
        if label[name]:
            groups.setdefault(label[name], []).append(name)
    for a, b, flows, size in edges:
        plant.add_edge(a, b, Advection(2.0, size) if flows else Conduction(abs(size)))
        power = 2 * size * x[a if size > 0 else b] if flows else abs(size) * (x[a] - x[b])
        gain[a] -= power
        gain[b] += power

    model = plant.reduce(groups)
    compiled, u = CompiledPlant([model]), np.array([[x[name] for name in model.boundary]])
    (capacitance,) = compiled.coefficients(u).capacitance
    (total,) = compiled.rates(np.array([[level[key] for key in groups]]), u) * capacitance
    assert_allclose(total, [sum(gain[name] for name in group) for group in groups.values()], atol=1e-9)
    members = [[plant.vertices[name] for name in group] for group in groups.values()]
    assert_allclose(capacitance, [sum(v.capacitance for v in group) for group in members])
    assert_allclose(compiled.disturbance[0] ** 2, [sum(v.disturbance**2 for v in group) for group in members])


@pytest.fixture
def line():
    plant = Plant()
    plant.add_vertex("up", Vertex(1.0, "start", 0.5))
    plant.add_vertex("mid", Vertex(parse("2 * level"), 20.0, 2.0))
    plant.add_vertex("down", Vertex(1.0))
    plant.add_sink("air", "ambient")
    plant.add_source("mid", "heater")
    plant.add_edge("up", "mid", Advection(4.0, 1.0))
    plant.add_edge("mid", "down", Advection(4.0, 1.0))
    plant.add_edge("down", "air", Conduction("fan"))
    return plant


def test_a_window_depends_only_on_what_can_flow_into_it(line):
    model = line.window(["mid"])
    assert (model.initial, model.boundary, model.boundary_initial) == ([(20, 2)], ["up"], [("start", 0.5)])


def test_the_inputs_are_every_channel_that_a_value_follows(line):
    assert sorted(line.inputs()) == ["ambient", "fan", "heater", "level", "start"]
