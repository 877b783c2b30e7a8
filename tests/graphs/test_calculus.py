import numpy as np
import pytest

from tiersense.graphs.expressions.calculus import affine, derivative
from tiersense.graphs.expressions.evaluator import Evaluator
from tiersense.graphs.expressions.syntax import apply, evaluate, parse, state, states_of

TERMS = [
    *map(
        parse,
        [
            "a * b - a / b + -a",
            "abs(a)^1.25 * sign(a) + b^a",
            "sqrt(b) * exp(a) + log(b + a^2)",
            "sin(a * b) + cos(a) * tanh(a)",
            "min(a, b, 0.3) * max(a^2, b)",
            "sqrt(a) if a > 0 else 3 * a",
        ],
    ),
    apply("root", parse("a * b"), 0.5),
]
POINTS = np.random.default_rng(0).uniform([-2, 0.2], [2, 2], (20, 2))


@pytest.mark.parametrize("term", TERMS)
def test_a_derivative_matches_a_central_difference(term):
    for a, b in POINTS:
        above, below = (evaluate(term, {"a": a + h, "b": b}) for h in (1e-6, -1e-6))
        slope = evaluate(derivative(term, "a"), {"a": a, "b": b})
        assert slope == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-7)


def test_one_point_gives_what_a_row_of_many_gives_also_where_floats_would_raise():
    terms = [*TERMS, *(derivative(term, "b") for term in TERMS), parse("1 / (a - a)"), 2.0, "b"]
    points = np.array([*POINTS, [np.nan, 1.0]])
    for some in [terms, *([term] for term in terms)]:
        evaluator = Evaluator(some, ["a", "b"])
        np.testing.assert_allclose([evaluator(point) for point in points], evaluator(points), rtol=1e-12)


@pytest.mark.parametrize("text", ["a * (x(p) - 2 * x(q)) / b + 3", "x(p) * a if b > 0 else -x(q)", "sin(a)"])
def test_an_affine_term_is_its_slopes_times_the_states_plus_the_rest(text):
    values = {"a": 1.7, "b": -0.3, state("p"): 5.0, state("q"): -11.0}
    slopes, rest = affine(parse(text))
    assert not any(states_of(term) for term in [*slopes.values(), rest])
    total = evaluate(rest, values) + sum(
        evaluate(k, values) * values[state(name)] for name, k in slopes.items()
    )
    assert total == pytest.approx(evaluate(parse(text), values))


@pytest.mark.parametrize(
    "text", ["x(p) * x(q)", "1 / x(p)", "5 if x(p) > 2 else 0", "max(x(p), 0)", "sign(x(p))"]
)
def test_a_product_of_states_and_a_switch_on_one_are_not_affine(text):
    assert affine(parse(text)) is None
