"""Forecasts in the charts, and the times to the limits."""

import msgpack
import pytest
from rich.console import Console

from tiersense.nodes.bus.fields import Fields
from tiersense.orchestrator.monitor import limits, render_snapshot, snapshot
from tiersense.orchestrator.monitor.chart import FUTURE, chart
from tiersense.orchestrator.monitor.model import NetworkView

# 100 W warm `hot` by 0.1 K/s, so it reaches 30 at t = 100. `cold` stays at 20, and its band passes 20.1.
PLANT = """
processes: 1
plant:
  defaults: {initial: 20, initial_std: 0.5, unit: degC, capacitance: 1000}
  vertices: {cold: {}, hot: {}}
  sources: [{into: hot, power: 100}]
  tolerance: 0.0001%
sensors: {T: {measures: hot, std: 1000}}
observers: {leaf: {period: 1, vertices: [cold, hot]}}
forecast: {horizon: 100, every: 10, limits: {cold: {min: 0, max: 20.1}, hot: {max: 30}}}
"""


def words(line):
    return " ".join(line.strip("▌").split())


async def test_the_time_to_each_limit_shows_with_its_range_and_the_soonest_first(launch, watch, capsys):
    network = launch(PLANT)
    async with watch(network.bus) as monitor:
        await monitor.sees("7 Limits")
        await monitor.press("7")
        await monitor.sees("Waiting for the first forecast", "max 30")
        network.publish((0, {"T": 20}))
        await monitor.sees("20.000")  # a chart needs two estimates, and a burst may give the monitor one
        network.publish(*((t, {"T": 20 + t / 10}) for t in range(1, 41)))
        await monitor.sees("Times count from 40 s", "6 Parameters  7 Limits")
        # The band is 1.96 x 0.5 K to each side, which is 9.8 s.
        rows = [
            "hot 24.000 max 30 degC 60 s 50 s 70 s leaf",
            "cold 20.000 max 20.1 degC > 100 s now > 100 s leaf",
            "cold 20.000 min 0 degC > 100 s > 100 s > 100 s leaf",
        ]
        await monitor.until(lambda: [words(line) for line in monitor.text.splitlines()[5:8]] == rows)
        await monitor.press("home", "enter")
        await monitor.sees("40 s▏forecast", "140 s", "30.000 ┤╌╌", without=["reached in"])
        assert monitor.text.splitlines()[-2].strip() == "hot reaches its max of 30 in 60 s (50 to 70 s)"

    async with watch(network.bus) as latecomer:
        await latecomer.sees("t 40 s")
        network.publish((41, {"T": 24.1}))
        await latecomer.press("enter")
        await latecomer.sees("41 s▏forecast", "cold does not reach its min of 0 within 100 s")

    Console(width=80).print(render_snapshot(snapshot(network.bus, timeout=30)))
    assert rows[2] in map(words, capsys.readouterr().out.splitlines())


def viewed(**changes):
    """A state that has been at 0 until t = 10, and is forecast to rise to 10 by t = 20."""
    network = NetworkView()
    network.describe(Fields({"observers": {"leaf": {"states": {"x": "K"}}}, "forecast": {"every": 2}}))
    for t in range(11):
        network.take_estimate("leaf", Fields({"t": t, "run": 0, "mean": {"x": 0}, "std": {"x": 0.1}}))
    times = [10, 10.1, 10.2, 10.3, 20]
    mean, std = {"x": [t - 10 for t in times]}, {"x": [0.1] * 5}
    body = {"run": 0, "times": times, "mean": mean, "std": std, "status": "ok"}
    network.take_forecast("leaf", msgpack.packb(body | changes))
    return network


def drawn(network, height=12):
    (state,) = network.states
    return chart(state, 70, height, network.forecast(state))


def forecast_cells(network):
    """The column and the row of each cell that has the forecast's mean."""
    rows = [[style for text, style in line for _ in text] for line in drawn(network)[-2:0:-1]]
    return [(x, y) for y, row in enumerate(rows) for x, one in enumerate(row) if FUTURE.mean in one]


def test_a_forecast_goes_on_from_the_last_estimate_on_the_same_scales():
    columns, rows = zip(*sorted(forecast_cells(viewed())), strict=True)
    assert set(columns) == set(range(39, 69))  # half of the 60 beside the axis, with no gap
    assert list(rows) == sorted(rows)
    assert (rows[0], rows[-1]) == (0, 9)


@pytest.mark.parametrize(
    "changes",
    [{"run": 1}, {"times": [1, 2, 3, 4, 5]}, {"times": [12, 11, None]}, {"mean": {"x": [None, "a", 1e308]}}],
)
@pytest.mark.filterwarnings("error")
def test_a_forecast_of_another_run_or_of_the_past_or_without_numbers_is_not_drawn(changes):
    assert not forecast_cells(viewed(**changes))


def test_a_forecast_does_not_outlive_its_launch():
    network = viewed()
    network.take_status(Fields({"forecast": {"t": None}}))
    assert not forecast_cells(network)


@pytest.mark.parametrize("height", [5, 12])
def test_a_forecast_from_degraded_estimates_says_so(height):
    lines = drawn(viewed(status="predicting"), height)
    assert len(lines) == height
    assert "not ok: predicting" in lines[-1][0][0]


@pytest.mark.parametrize(("now", "remark"), [(16, "95 % band"), (17, "is 7.0 s old"), (3, "the run before")])
def test_times_from_an_old_forecast_are_marked(now, remark):
    network = viewed()
    network.take_status(Fields({"t": now, "forecast": {"t": 10}}))
    assert remark in limits.legend(network)[0]
