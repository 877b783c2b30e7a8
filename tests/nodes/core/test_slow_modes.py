"""The top parent's estimate of what lasts of an uncertain start."""

from functools import cache

import numpy as np
import pytest

from bench import Bench, restarting_at
from fixtures import packs, plants
from fixtures.imperfect import estimated, plan_of, simulated, stating
from tiersense.nodes.core.common.stage import ParentStage
from tiersense.orchestrator.planning import design
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate


def rod(**more):
    """Its windows are much shorter than its stretch without sensors."""
    leaves = {
        f"part{at}": {"period": 2, "overlap": 3, "vertices": [f"c{12 * at + cell}" for cell in range(12)]}
        for at in range(4)
    }
    return plants.chain(
        48, blind=range(10, 38), observers={"rod": {"period": 10, "children": leaves}}, **more
    )


@cache
def run_with_one_filter():
    rows, truth = simulated(rod(), 150)
    return rows, truth, estimated(plan_of(rod(), "centralized"), rows)


def test_the_leaves_come_much_nearer_to_one_filter_with_bands_like_its():
    rows, _, one = run_with_one_filter()
    near, far = (estimated(plan_of(rod(slow_modes=wanted)), rows) for wanted in (True, False))
    gap, usual_gap = (np.sqrt(np.mean(((run.mean - one.mean) / one.std) ** 2)) for run in (near, far))
    assert gap < 0.4 * usual_gap
    assert 0.9 < (near.std / one.std).min() <= (near.std / one.std).mean() < 1.1


@pytest.mark.parametrize("tolerance", [0.0, 0.02])
def test_the_exchange_ends_once_the_modes_are_gone(tolerance, monkeypatch):
    launch, solved, up = packs.in_tens(packs.rod_sketch(30, 5.0), slow_modes=True), [], ParentStage.up
    launch = stating(launch, tolerance=tolerance) if tolerance else launch
    monkeypatch.setattr(ParentStage, "up", lambda *given: solved.append(1) or up(*given))
    rows, truth = simulated(launch, 130)
    run = estimated(plan_of(launch), rows)
    assert 5 < len(solved) < 110
    assert run.worst(truth)[1].all()
    assert run.scores(truth)[1] > 0.92


@pytest.mark.parametrize("victim", ["rod", "part1"])
def test_after_a_crash_the_leaves_do_without_them(victim):
    launch = rod(slow_modes=True)
    steps, bench = list(simulate(launch, 2.0, duration=160, seed=1)), Bench(launch)
    bench.feed(steps[:20])
    bench.kill(process := bench.process_of(victim))
    bench.feed(steps[20:30])
    bench.start(process)
    bench.settle()
    bench.feed(steps[30:])
    rows, _, one = run_with_one_filter()
    least = np.minimum(one.std[78], estimated(plan_of(rod()), rows[:80]).std[78])
    for at in range(4):
        estimates = bench.published[f"part{at}"]
        assert [estimate["t"] for estimate in estimates] == [step.t for step in steps[:-1]]
        assert estimates[-1]["status"] == "ok"
        assert (list(estimates[-1]["std"].values()) > 0.9 * least[12 * at : 12 * at + 12]).all()


def test_a_checkpoint_keeps_their_variance():
    plan, rows = plan_of(rod(slow_modes=True)), run_with_one_filter()[0][:30]
    whole, resumed = (list(Replay(plan, *engine).run(rows))[20] for engine in ((), (restarting_at(20),)))
    # Far from the sensors, the modes are nearly all of the variance.
    np.testing.assert_allclose(resumed.std[14:32], whole.std[14:32], rtol=0.03)


def test_beside_other_common_variables_they_are_refused_with_the_reason():
    planned = design(packs.in_tens(packs.plenum_sketch(30), slow_modes=True))
    assert planned.commons.refused == {"the slow modes": "the parents have other common variables"}
