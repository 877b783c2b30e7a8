import numpy as np
import pytest

from tiersense.graphs.expressions.calculus import derivative
from tiersense.graphs.expressions.evaluator import Program
from tiersense.graphs.expressions.syntax import apply, evaluate, parse
from tiersense.graphs.expressions.tape import Tape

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


def test_a_tape_gives_what_numpy_gives_also_where_floats_would_raise():
    terms = [*TERMS, *(derivative(term, "b") for term in TERMS), parse("1 / (a - a)"), 2.0, "b"]
    for some in ([term] for term in terms):
        tape, program = Tape(some, ["a", "b"]), Program(some, ["a", "b"])
        for point in [*POINTS, np.array([np.nan, 1.0])]:
            np.testing.assert_allclose(tape(point), program(point), rtol=1e-12)
        np.testing.assert_allclose(tape(POINTS), [program(point) for point in POINTS], rtol=1e-12)
