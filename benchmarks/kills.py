"""Kills, hangs and partitions the live rig at random, and counts what is lost or wrong.

python benchmarks/kills.py [FAULTS [SEED [FOLDER]]]

It exits with 1 if anything is. A new FOLDER keeps the recording, the launchers' output and the faults' times.
SIGTERM ends it early, with the report so far. The method is in docs/delivery.md.
"""

import signal
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from fixtures.audit import WRONG, audit
from fixtures.chaos import endure, random_faults
from tables import header, row
from tiersense.nodes.tuning import tune


def kind_of(target):
    if target.startswith("launcher"):
        return "a launcher"
    return {"loop": "a leaf", "loops": "a parent", "system": "a parent"}.get(target.rstrip("1234"), target)


def report(outcome):
    """Returns whether all is well."""
    samples, estimates, alarms = audit(outcome)
    header("Fault", "Of", "Times")
    for (kind, target), count in sorted(
        Counter((one.kind, kind_of(one.target)) for one in outcome.faults).items()
    ):
        row(kind, target, count)
    print(f"\n{len(outcome.steps):,} ticks in {outcome.seconds / 60:.1f} minutes\n")
    failures = {
        "Samples missing from the recording": samples["lost"],
        "Samples recorded twice": samples["doubled"],
        f"Estimates that are `ok`, and over {WRONG:g} std from the replay's": estimates["wrong"],
        "Alarms that the subscriber missed": alarms["lost"],
        "Alarms missing from the recording": alarms["not recorded"],
    }
    counts = {title: len(found) for title, found in failures.items()} | {
        "Difference between the bus's count of samples and the publishers'": samples["miscounted"],
        "Estimates out of order, or twice": estimates["disordered"],
        "Publishers that could not confirm delivery": int(not outcome.acknowledged),
        "The subscriber's alarm messages differ from the recording's": int(alarms["streams differ"]),
    }
    header("What", "Count")
    row("Samples published", f"{samples['sent']:,}")
    row("Samples that came after the lateness window", f"{len(samples['too late']):,}")
    row("Estimates received, of those due", f"{estimates['statuses'].total():,} of {estimates['due']:,}")
    row(
        "Estimates by status",
        ", ".join(f"{name} {count:,}" for name, count in estimates["statuses"].most_common()),
    )
    row("Furthest `ok` estimate from the replay's, in std", f"{estimates['worst']:.1f}")
    row("Alarms in the replay", alarms["due"])
    row("Alarms that the replay does not have", len(alarms["extra"]))
    row("Missed alarms whose readings came after the window", len(alarms["without readings"]))
    for title, count in counts.items():
        row(title, count)
    for title, found in failures.items():
        if found:
            print(f"\n{title}: {found[:20]}")
    return not any(counts.values())


def main(count="1000", seed="0", folder=None):
    faults = random_faults(int(count), int(seed))
    with ExitStack() as stack:
        folder = Path(folder or stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(exist_ok=True)
        log = stack.enter_context((folder / "faults.log").open("x", buffering=1))
        asked = []
        signal.signal(signal.SIGTERM, lambda number, _: asked.append(number))

        def on_fault(number, t):
            print(number, t, *faults[number], file=log)
            return not asked

        outcome = endure(faults, folder, int(seed), on_fault=on_fault)
    return report(outcome)


if __name__ == "__main__":
    tune()
    sys.exit(not main(*sys.argv[1:]))
