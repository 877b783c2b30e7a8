"""Expressions mean what arithmetic says, and nothing else gets through."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tiersense.graphs.errors import InputError
from tiersense.graphs.expressions.evaluator import Evaluator
from tiersense.graphs.expressions.syntax import MOST_CHARACTERS, channels_of, evaluate, parse

fuzz = settings(derandomize=True, deadline=None, database=None, max_examples=200)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + a * b", 7),
        ("1 + a ^ b * 2", 17),
        ("-a^2", -4),
        ("(-a)^2", 4),
        ("a^-1", 0.5),
        ("a^b^2", 512),
        ("a**b", 8),
        ("12 / a / b", 2),
        ("a - b - +1", -2),
        ("1e-3*a + 1.E1 + .5", 10.502),
        (" a +\n b ", 5),
        ("(a < b) + (a <= 2) + (a != b) + (a > b) + (a >= b) + (a == b)", 3),
        ("-(a < b)", -1),
        ("10 if a > b else 20", 20),
        ("sqrt(-a) if a < 0 else sqrt(2 * a)", 2),
        ("min(b, 7, a) * max(a, b) * abs(-a) * sign(-b)", -12),
        ("log(exp(a)) + sin(b)^2 + cos(b)^2 + tanh(100)", 4),
    ],
)
def test_an_expression_has_its_textbook_value(text, value):
    assert evaluate(parse(text), {"a": 2.0, "b": 3.0}) == pytest.approx(value)
    assert Evaluator([parse(text)], ["b", "a"])(np.array([3.0, 2.0])) == pytest.approx([value])


@pytest.mark.parametrize(
    "name", ["in", "True", "lambda", "_1", "e3", "max", "größe", "`T tank`", "`if`", "`a^#.b`"]
)
def test_any_name_can_be_a_channel(name):
    assert evaluate(parse(f"2*{name} - x"), {name.strip("`"): 5.0, "x": 1.0}) == 9


@pytest.mark.parametrize(
    "text",
    [
        *[
            "",
            "a b",
            "(a",
            "(a).real",
            "a[0]",
            "[a]",
            "'a'",
            "a, b",
            "lambda: 1",
            "(a := 1)",
            "a # note",
            "`a",
        ],
        *["a % 2", "a // 2", "a @ b", "a | b", "~a", "a < b < 3", "1j", "...", "a\0", "1if a else 2"],
        *["open(a)", "__import__('os')", "abs(a, b)", "min(a)", "max(*a)", "abs(x=a)", "abs(a)(b)"],
        *["1/0", "a * 1e999", "9^9^9^9", "(-1)^0.5", "9" * 400, "a + \N{SCRIPT CAPITAL P}0"],
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_what_is_not_on_the_whitelist_or_not_finite_is_refused(text):
    with pytest.raises(InputError):
        parse(text)


@pytest.mark.parametrize(("text", "mend"), [("sqr(a)", "Did you mean 'sqrt'"), ("a and b", "as a product")])
def test_a_likely_slip_gets_its_mend(text, mend):
    with pytest.raises(InputError, match=mend):
        parse(text)


@pytest.mark.parametrize(
    "text",
    [
        "a" * (MOST_CHARACTERS + 1),
        "(" * 1900 + "a" + ")" * 1900,
        "-" * 3900 + "a",
        "a" + "+a" * 1900,
        "a" + "^a" * 1900,
        "min(a" + ",a" * 1900 + ")",
    ],
    ids=lambda text: text[:6],
)
def test_an_expression_past_the_limits_is_refused(text):
    with pytest.raises(InputError):
        parse(text)


def test_a_sum_of_a_hundred_channels_is_within_the_limits():
    values = {f"c{k}": float(k) for k in range(1, 101)}
    expression = parse(" + ".join(values))
    assert channels_of(expression) == list(values)
    assert Evaluator([expression], list(values))(np.arange(1.0, 101)) == [5050]


def test_signals_that_double_at_each_step_are_stopped():
    signal = "a"
    with pytest.raises(InputError, match="signals written out"):
        for _ in range(15):
            signal = parse("s + s", {"s": signal}.get)


@pytest.mark.parametrize("text", ["gone", "gone > 0", "1 if gone else 2", "gone^0", "max(gone, a)"])
def test_a_missing_channel_leaves_the_value_unknown(text):
    assert math.isnan(evaluate(parse(text), {"a": 1.0}))


TOKENS = [*"ab019e_.,()[]`'\"#\\+-*/^<>=:; \n\0", " if ", " else ", "min(", "sqrt(", "1e308", "_0"]


@fuzz
@given(st.text(max_size=20) | st.lists(st.sampled_from(TOKENS), max_size=12).map("".join))
def test_any_text_gives_a_value_or_an_input_error(text):
    try:
        expression = parse(text)
    except InputError:
        return
    assert isinstance(evaluate(expression, dict.fromkeys(channels_of(expression), 1.5)), float)


def grow(inner):
    binary = st.sampled_from(["+", "-", "*", "/", "^", "<", ">=", "=="])
    return st.one_of(
        st.builds("({} {} {})".format, inner, binary, inner),
        st.builds("{}({})".format, st.sampled_from(["-", "abs", "sqrt", "log", "exp", "sign"]), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
        st.builds("({} if {} else {})".format, inner, inner, inner),
    )


@fuzz
@given(
    st.recursive(st.sampled_from(["x", "y", "0", "2", "1.5"]), grow, max_leaves=8),
    st.lists(st.sampled_from([-2.5, -1.0, 0.0, 0.75, 3.0]), min_size=2, max_size=2),
)
@example("log(x) > y", [-1.0, 0.0])
def test_a_evaluator_agrees_with_evaluating_each_expression(text, inputs):
    try:
        # The second has the same shape as the first, so the two share their numpy calls.
        expressions = [parse(text), 4.0, parse(text, {"x": "y", "y": "x"}.get), "y"]
    except InputError:
        return
    expected = [evaluate(expression, dict(zip("xy", inputs, strict=True))) for expression in expressions]
    np.testing.assert_allclose(
        Evaluator(expressions, "xy")(np.array(inputs)), expected, rtol=1e-9, atol=1e-12
    )
