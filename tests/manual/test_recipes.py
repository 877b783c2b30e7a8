"""CONTRIBUTING.md's recipes, each applied as written to a copy of the source."""

import json
import shutil

import numpy as np
import pytest
from manual.pages import blocks, merged

from support import ROOT, table, tiersense

BOX = """\
plant:
  vertices:
    box: {capacitance: 200, initial: 20, initial_std: %g}
  sinks:
    air: {value: 20}
  sources:
    - {into: box, power: heater}
sensors:
  T: {measures: box, std: 1}
observers:
  leaf: {period: 1, vertices: [box]}
"""
STEPS = [block for block in blocks(ROOT / "CONTRIBUTING.md") if block.one("recipe")]
RECIPES = {STEPS[at].one("recipe"): STEPS[at : at + 3] for at in range(0, len(STEPS), 3)}
T = np.arange(60.0)


def replay_with(new_file, folder, *, heater, readings, initial_std):
    """The estimates of a heated box, from a tiersense that has the new file and its one line."""
    code, line, use = RECIPES[new_file]
    source = folder / "tiersense"
    for package in ("graphs", "nodes", "orchestrator", "launch"):
        shutil.copytree(ROOT / package, source / package)
    assert not (source / new_file).exists()
    (source / new_file).write_text(code.text)

    context, added = line.text.splitlines(keepends=True)
    names = source / line.one("recipe")
    assert added.startswith("+") and names.read_text().count(context[1:]) == 1, f"{line.place} does not apply"
    names.write_text(names.read_text().replace(context[1:], context[1:] + added[1:]))

    (folder / "box.yaml").write_text(merged(BOX % initial_std, use.text, use.one("recipe")))
    rows = np.column_stack([T, np.full_like(T, heater), readings])
    np.savetxt(folder / "log.csv", rows, delimiter=",", header="time,heater,T", comments="")
    arguments = ["replay", "box.yaml", "log.csv", "-o", "out.csv", "--alarms", "alarms.jsonl"]
    tiersense(*arguments, cwd=folder, first_on_path=folder)
    return table(folder / "out.csv")["box"]


def test_no_recipe_is_without_its_test():
    assert list(RECIPES) == [
        "graphs/plant/slab.py",
        "nodes/estimators/fading.py",
        "nodes/diagnosis/overheat.py",
    ]


def test_the_slab_lets_the_box_settle_as_fouriers_law_says(tmp_path):
    # With no variance the filter ignores its readings, so what follows comes from the law alone.
    box = replay_with("graphs/plant/slab.py", tmp_path, heater=100, readings=20 + 0 * T, initial_std=0)
    conductance = 0.04 * 5 / 0.02
    assert box == pytest.approx(20 + 100 / conductance * (1 - np.exp(-T * conductance / 200)), abs=1e-6)


def test_the_fading_filter_of_a_constant_is_the_exponentially_weighted_mean(tmp_path):
    readings = 20 + np.random.default_rng(0).normal(size=len(T))
    box = replay_with("nodes/estimators/fading.py", tmp_path, heater=0, readings=readings, initial_std=1e4)
    means = [np.average(readings[: k + 1], weights=np.exp(T[: k + 1] / 20)) for k in range(len(T))]
    assert box == pytest.approx(means, abs=1e-6)


def test_the_overheat_alarm_comes_at_the_first_tick_above_the_limit(tmp_path):
    # 60 W into 200 J/K is 0.3 K/s, which passes 28 at 26.7 s.
    replay_with("nodes/diagnosis/overheat.py", tmp_path, heater=60, readings=20 + 0.3 * T, initial_std=1)
    (alarm,) = map(json.loads, (tmp_path / "alarms.jsonl").read_text().splitlines())
    assert (alarm["t"], alarm["state"], alarm["kind"], alarm["suspects"]) == (
        27,
        "raised",
        "overheat",
        ["box"],
    )
    assert alarm["size"] == pytest.approx(0.1)
