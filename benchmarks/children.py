"""How soon the rig's parents flag a child whose reports go wrong, and how often they flag a healthy one."""

import sys
from dataclasses import replace

import numpy as np

import plants
from tables import header, row
from tiersense.nodes.core.host import Host
from tiersense.nodes.core.messages import PseudoMeasurement
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

START, END = 1200, 1500


def watched_rig():
    """Only the parents check, so that the leaves' own alarms do not come first."""
    launch = loads(plants.example("rig").text + "diagnosis: true\n")
    for branch in launch.observers.walk():
        branch.diagnosis = bool(branch.children)
    return lay_out(design(launch))


def alarms(plan, seed, duration, child="", spoil=None, start=START, end=END):
    """`spoil(report, seconds)` gives what the parent gets of the child's reports from `start` to `end`."""
    origin = next((batch.address for batch in plan.batches if batch.members[0].name == child), None)

    def engine(plan, frames):
        hosts = [Host(plan.common, [batch]) for batch in plan.batches]
        for frame in frames:
            queue = [(address, frame) for address in range(len(hosts))]
            for address, message in queue:
                if address < 0:
                    yield message
                    continue
                t = message.tick * plan.common.period
                if isinstance(message, PseudoMeasurement) and message.origin == origin and start <= t < end:
                    message = spoil(message, t - start)
                queue += hosts[address].deliver([address], message)
                queue += [post for posts in hosts[address].advance() for post in posts]

    steps = simulate(plan.design.launch, 2.0, duration=duration, seed=seed)
    ticks = Replay(plan, engine).run((step.t, step.channels) for step in steps)
    return [alarm for tick in ticks for alarm in tick.alarms if not alarm["revised"]]


def offset(kelvin, per_second=0.0):
    return lambda report, t: replace(
        report, energy=report.energy + (kelvin + per_second * t) * report.capacitance
    )


def main(runs=12):
    tune()
    plan = watched_rig()
    header("A child's reports", "Named", "Median delay", "Cleared", "Other alarms")
    cases = {f"are {size} K off": offset(size) for size in (1, 2, 5)} | {"drift by 0.1 K/s": offset(0, 0.1)}
    for case, spoil in cases.items():
        delays, cleared, others = [], 0, 0
        for seed in range(runs):
            child = f"loop{seed % 4 + 1}"
            found = alarms(plan, seed, END + 120, child, spoil)
            right = [one for one in found if child in one["suspects"] and START <= one["raised"] < END]
            delays += [one["t"] - START for one in right[:1]]
            cleared += [one["state"] for one in right] == ["raised", "cleared"] and right[1]["t"] >= END
            others += sum(one["state"] == "raised" for one in found) - bool(right)
        row(case, f"{len(delays)} of {runs}", f"{np.median(delays):.0f} s" if delays else "", cleared, others)
    raised = sum(one["state"] == "raised" for seed in range(4) for one in alarms(plan, 100 + seed, 6 * 3600))
    print(f"\n{raised} false alarms in 24 healthy hours")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
