from dataclasses import replace

from running import Collector, free_bus, until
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
FILE = "solve_limit: 4\nmodels: {m: {type: slow.py:Slow}}\nobservers: {solver: {period: 1, model: m}}"


def test_a_solve_that_outlasts_the_patience_lives_and_one_past_its_limit_is_killed(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    plan = lay_out(design(loads(FILE, str(tmp_path / "slow.yaml"))))
    plan, bus, events = replace(plan, network=replace(plan.network, patience=2.5)), free_bus(), []
    with Launcher(plan, LaunchOptions(bus), events.append) as launcher:
        assert launcher.wait_for(launcher.ready)
        with Collector(bus) as collector, SensorPublisher("knob", bus) as knob:
            for t, seconds in enumerate([3.5, 0, 0]):
                knob.publish({"seconds": seconds}, t)
            collector.reach(2, ["solver"])
            assert [one.status for one in collector.estimates["solver"]] == ["ok"] * 3
            assert not events
            for t in (3, 4):
                knob.publish({"seconds": 1000}, t)
            until(lambda: any("no sign of life" in event for event in events))
