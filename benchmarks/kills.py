"""Kills the live rig's processes at random, the bus too, and holds each recovery against an undisturbed run.

python benchmarks/kills.py [KILLS [SEED]]
"""

import itertools
import random
import sys
import threading
import time
from collections import defaultdict
from functools import partial

import numpy as np

from fixtures import plants
from fixtures.running import Running, until
from tables import header, row
from tiersense.nodes import SensorPublisher
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

RATE, RECOVERY, SCORED = 50, 60, 30


def main(kills=100, seed=0):
    launch, chance = plants.example("rig"), random.Random(seed)
    plan = lay_out(design(launch), in_process=True)
    leaves, index = [leaf.name for leaf in plan.design.leaves], plan.design.nominal.index
    sent, done, records = [], threading.Event(), []

    def feed():
        with SensorPublisher("rig", network.bus) as publisher:
            start = time.monotonic()
            steps = simulate(launch, 2.0, duration=np.inf, seed=seed)
            for tick, step in enumerate(itertools.takewhile(lambda _: not done.is_set(), steps)):
                time.sleep(max(0.0, start + tick / RATE - time.monotonic()))
                publisher.publish(step.channels, step.t)
                sent.append(step)

    with Running("rig") as network:
        collector, feeder = network.collect(), threading.Thread(target=feed, daemon=True)
        feeder.start()
        collector.reach(200, leaves)
        for _ in range(kills):
            name, victim = chance.choice(sorted(network.children().items()))
            time.sleep(chance.uniform(0, 0.1))
            killed, start = len(sent), time.monotonic()
            victim.kill()
            until(partial(network.has_replaced, name, victim))
            records.append((name, time.monotonic() - start, killed, back := len(sent)))
            collector.reach(2.0 * (back + RECOVERY + SCORED), leaves)
        done.set()
        feeder.join()
        collector.reach(sent[-1].t, leaves)

    truth = np.array([step.truth for step in sent])
    calm = (
        np.array([tick.mean for tick in Replay(plan).run((step.t, step.channels) for step in sent)]) - truth
    )
    live = np.full(truth.shape, np.nan)
    for leaf in leaves:
        for one in collector.estimates[leaf]:
            live[round(one.t / 2), [index[state] for state in one.mean]] = list(one.mean.values())
    live -= truth

    table = defaultdict(list)
    for name, seconds, killed, back in records:
        window = slice(killed + RECOVERY, killed + RECOVERY + SCORED)
        ratio = np.sqrt(np.nanmean(live[window] ** 2) / np.mean(calm[window] ** 2))
        missed = np.isnan(live[killed - 5 : back + 5]).any(axis=1).sum()
        table["the bus" if name == "the bus" else "a leaf" if name in leaves else "a parent"].append(
            (seconds, ratio, missed)
        )
    header("Killed", "Times", "Back in, s", "At worst", "Worst RMSE ratio", "Most ticks without an estimate")
    for kind, rows in sorted(table.items()):
        seconds, ratios, missed = np.array(rows).T
        row(
            kind,
            len(rows),
            f"{np.median(seconds):.1f}",
            f"{seconds.max():.1f}",
            f"{ratios.max():.3f}",
            int(missed.max()),
        )


if __name__ == "__main__":
    tune()
    main(*map(int, sys.argv[1:]))
