"""`auto` gives a plant the observers that a release gave it, since their names are topics on the bus.

`samples/trees-*.json` has each observer's parent, period and published states. The trees are those of the
examples, with `auto` in place of an explicit tree, and of some generated plants.
"""

import json
import re

import pytest

from fixtures import plants
from support import ROOT
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out

RELEASES = [json.loads(path.read_text()) for path in sorted((ROOT / "tests/samples").glob("trees-*.json"))]
GENERATED = {
    "rigs(3)": lambda: plants.rigs(3),
    "grid(10)": lambda: plants.grid(10),
    "chain(120, blind=range(30, 80))": lambda: plants.chain(120, blind=range(30, 80)),
    "tree(100)": lambda: plants.tree(100),
    "valves(6)": lambda: plants.valves(6),
}


def launch_of(plant, auto):
    if plant in GENERATED:
        return GENERATED[plant]()
    path = ROOT / "launch" / f"{plant}.yaml"
    section = f"observers: {json.dumps({'auto': auto})}\n"
    return loads(re.sub(r"(?m)^observers:\n(?: .*\n)+", section, path.read_text()), str(path))


def tree_of(launch):
    observers = lay_out(design(launch), 1).network.description["observers"]
    return {
        name: {"parent": one["parent"], "period": one["period"], "states": list(one["states"])}
        for name, one in observers.items()
    }


@pytest.mark.parametrize(
    "case", [case for release in RELEASES for case in release], ids=lambda one: one["id"]
)
def test_auto_gives_the_released_observers_parents_and_states(case):
    assert tree_of(launch_of(case["plant"], case["auto"])) == case["observers"]
