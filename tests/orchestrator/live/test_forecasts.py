"""Live forecasts, through real processes and sockets."""

import json
import signal
from contextlib import suppress

import numpy as np
import psutil
import pytest
import yaml

from fixtures import packs
from fixtures.forecasts import in_process
from fixtures.imperfect import simulated
from fixtures.running import Running
from support import until
from tiersense.nodes import SensorPublisher
from tiersense.orchestrator.alarm_text import describe
from tiersense.orchestrator.launchfile import load
from tiersense.orchestrator.studies.forecasting import forecast

PLANT = """
plant:
  defaults: {initial: 20, initial_std: 0.1, disturbance: 1, unit: degC}
  vertices: {hot: {capacitance: 1000}, cold: {capacitance: 3000}}
  sources: [{into: hot, power: P}]
sensors:
  T: {measures: hot, std: 0.1}
observers:
  top:
    period: 4
    groups: {all: [hot, cold]}
    children: {one: {period: 1, vertices: [hot]}, two: {period: 2, vertices: [cold]}}
processes: 2
forecast: {horizon: 60, every: 3, limits: {hot: {max: 30}}}
"""


def sample(t):
    """100 W from t = 20 bring `hot` to its limit at t = 120. From t = 130 it is cooled as fast."""
    power = 0.0 if t < 20 else 100.0 if t < 130 else -100.0
    return {"P": power, "T": 20 + 0.1 * (max(t - 20, 0) - 2 * max(t - 130, 0))}


def test_an_alarm_comes_before_the_limit_and_estimates_never_wait_for_the_forecaster(tmp_path):
    (file := tmp_path / "plant.yaml").write_text(PLANT)
    forecasts, alarms, sent = [], [], []
    with Running(file) as network, SensorPublisher("bench", network.bus) as publisher:
        collector = network.collect(on_forecast=forecasts.append, on_alarm=alarms.append)

        def send(end):
            for t in range(len(sent), end + 1):
                publisher.publish(sample(t), t=t)
                sent.append((float(t), sample(t)))
            collector.reach(end, ["one", "two"])

        def forecast_at(end):
            send(end)
            until(lambda: sum(one.t == end for one in forecasts) == 3)
            return {one.observer: one for one in forecasts if one.t == end}

        assert forecast_at(40)["one"].limits[0]["expected"] is None
        assert not alarms
        live = forecast_at(80)
        offline = forecast(in_process(load(file)), sent, 60)
        rows = np.searchsorted(offline.t, live["one"].times[1:])
        assert live["one"].times[-1] == 140
        assert live["one"].mean["hot"][1:] == pytest.approx(offline.mean[rows, 0])
        assert live["one"].std["hot"][1:] == pytest.approx(offline.std[rows, 0])
        assert live["top"].mean["all"][-1] == pytest.approx(20 + 100 * 120 / 4000)
        assert {one.status for one in live.values()} == {"ok"}
        (limit,) = live["one"].limits
        assert limit["earliest"] < limit["expected"] == pytest.approx(40)
        (raised,) = until(lambda: alarms)
        assert describe(raised).startswith("hot reaches its max of 30 in 40 s")
        status = network.status()
        assert [one["id"] for one in status["alarms"]] == ["one/limit:hot:max"]
        assert status["forecast"]["limits"] == [limit | {"observer": "one"}]

        forecaster = network.children()["the forecaster"]
        forecaster.send_signal(signal.SIGSTOP)
        try:
            send(124)
        finally:
            with suppress(psutil.Error):
                forecaster.kill()
        assert max(one.t for one in forecasts) == 80
        forecast_at(124)
        until(lambda: len(alarms) == 2)
        assert alarms[1]["revised"]
        assert describe(alarms[1]) == "hot has reached its max of 30"
        for end in (148, 152, 156):
            forecast_at(end)
        until(lambda: alarms[-1]["state"] == "cleared")
        assert len(alarms) == 3


def test_a_pack_with_a_plenum_and_a_meter_is_forecast_live_as_offline(tmp_path):
    """The log has a load that the file lacks, so the hindcasts widen the bands in both."""
    pack = packs.in_tens(packs.with_meter(packs.plenum_sketch(20), 0.01, mean=["c<0..19>"]))
    document = yaml.safe_load(pack.text) | {"processes": 2, "forecast": {"horizon": 24, "every": 8}}
    (file := tmp_path / "pack.yaml").write_text(json.dumps(document))
    rows = [(t, values | {"load": 0.0}) for t, values in simulated(pack, 61)[0][:61]]
    end, forecasts = rows[-1][0], []
    offline = forecast(in_process(launch := load(file)), rows, 24)
    with Running(file) as network, SensorPublisher("bench", network.bus) as publisher:
        network.collect(on_forecast=forecasts.append)
        for t, values in rows:
            publisher.publish(values, t=t)
        until(lambda: {name for one in forecasts if one.t == end for name in one.mean} >= {*launch.names})
    last = [one for one in forecasts if one.t == end]
    for key in ("mean", "std"):
        live = {name: values[-1] for one in last for name, values in getattr(one, key).items()}
        assert [live[name] for name in launch.names] == pytest.approx(getattr(offline, key)[-1])
    assert {one.observer: one.status for one in last}.items() >= offline.statuses.items()
    assert "misfit" in offline.statuses.values()
