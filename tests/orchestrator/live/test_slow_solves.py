from contextlib import contextmanager
from dataclasses import replace

from fixtures.running import Collector, free_bus, until
from tiersense.nodes import SensorPublisher
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.live.launcher import Launcher, LaunchOptions
from tiersense.orchestrator.planning import design, lay_out

SLOW = """
import time
from tiersense.nodes import Model

class Slow(Model):
    states, inputs = ["x"], ["seconds"]
    def linearise(self, x, u, dt):
        time.sleep(u[0])
        return super().linearise(x, u, dt)
    def step(self, x, u, dt):
        return x
"""
FILE = "models: {m: {type: slow.py:Slow}}\nobservers: {solver: {period: 1, model: m}}"


@contextmanager
def launched(folder, solve_limit, **network):
    """Gives the bus and the list of events."""
    (folder / "slow.py").write_text(SLOW)
    plan = lay_out(design(loads(f"solve_limit: {solve_limit}\n{FILE}", str(folder / "slow.yaml"))))
    plan, bus, events = replace(plan, network=replace(plan.network, **network)), free_bus(), []
    with Launcher(plan, LaunchOptions(bus), events.append) as launcher:
        assert launcher.wait_for(launcher.ready)
        yield bus, events


def test_a_solve_that_outlasts_the_patience_lives(tmp_path):
    """A busy machine only makes the solve longer, and the limit is far away."""
    with (
        launched(tmp_path, 600, patience=4) as (bus, events),
        Collector(bus) as collector,
        SensorPublisher("knob", bus) as knob,
    ):
        for t, seconds in enumerate([5, 0, 0]):
            knob.publish({"seconds": seconds}, t)
        collector.reach(2, ["solver"])
        assert [one.status for one in collector.estimates["solver"]] == ["ok"] * 3
        assert not events


def test_a_solve_past_its_limit_is_killed(tmp_path):
    with launched(tmp_path, 0.5, patience=2) as (bus, events), SensorPublisher("knob", bus) as knob:
        for t in (0, 1):
            knob.publish({"seconds": 1000}, t)
        until(lambda: any("solver" in event and "no sign of life" in event for event in events))
