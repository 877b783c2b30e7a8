"""Histories, trends and numbers."""

import pytest

from tiersense.nodes.bus.fields import Fields
from tiersense.orchestrator.monitor import formats
from tiersense.orchestrator.monitor.chart import chart
from tiersense.orchestrator.monitor.history import LENGTH
from tiersense.orchestrator.monitor.model import NetworkView
from tiersense.orchestrator.monitor.plot import sparkline


def state_with(points, std=0.01):
    network = NetworkView()
    network.describe(Fields({"observers": {"leaf": {"states": {"x": "K"}}}}))
    for t, mean in points:
        network.take_estimate("leaf", Fields({"t": t, "mean": {"x": mean}, "std": {"x": std}}))
    return network.states[0]


def test_a_history_keeps_only_the_latest_estimates_in_order():
    times, _, _ = state_with((t, 0.0) for t in range(1000)).observer.history.series(0)
    assert times.tolist() == list(range(1000 - LENGTH, 1000))


def test_a_ramp_rises_and_noise_within_the_band_looks_flat():
    assert sparkline(state_with((t, t) for t in range(7)), 7) == "▁▂▃▄▅▆▇"
    assert sparkline(state_with(((t, 0.01 * (t % 2)) for t in range(7)), std=1.0), 7) == "▄" * 7


def test_a_chart_draws_nothing_where_estimates_are_missing():
    lines = chart(state_with((t, 1.0) for t in [*range(10), *range(90, 100)]), 80, 12)
    for line in lines[1:-1]:
        cells = [(letter, style) for text, style in line for letter in text]
        assert set(cells[25:60]) == {(" ", "")}
    assert any(style == "bright_cyan on #24445c" for line in lines for _, style in line)


@pytest.mark.parametrize("mean", [0.0, 1e-320, 1e140, 1e308, None])
@pytest.mark.parametrize("std", [None, 0.0, -1.0, 1e308])
@pytest.mark.filterwarnings("error")
def test_any_numbers_can_be_drawn(mean, std):
    state = state_with([(0, mean), (1, mean), (2, mean)], std)
    assert len(sparkline(state, 10)) <= 10
    assert len(chart(state, 40, 10)) <= 10


@pytest.mark.parametrize(
    ("value", "std", "text"),
    [
        (21.25, 0.03, "21.250"),
        (101325.0, 40.0, "101325.0"),
        (0.123456, 0.00002, "0.12346"),
        (3e-9, 1e-10, "3.000e-09"),
        (2.5e9, None, "2.500e+09"),
        (0.0, None, "0.000"),
    ],
)
def test_a_value_has_the_digits_that_its_error_bar_earns(value, std, text):
    assert formats.quantity(value, std) == text


def test_a_time_is_a_date_only_if_it_is_a_unix_stamp():
    assert formats.timestamp(86400.5) == "86,400.5 s"
    assert formats.timestamp(1.7e9, date=True).startswith("2023-11-1")
