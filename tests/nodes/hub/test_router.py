from functools import cache
from importlib.resources import files

import numpy as np
import pytest
import yaml

from bench import LEAVES, Bench, rig_errors, rig_run, rms
from fixtures import plants
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

EVERYBODY = [*LEAVES, "loops14", "loops23", "system"]


@cache
def undisturbed():
    launch, steps = rig_run()
    bench = Bench(launch)
    bench.feed(steps[:301])
    return bench.published


def statuses(bench, observer, start, end):
    return {one["status"] for one in bench.published[observer] if start <= one["t"] / 2 < end}


def times(bench, observer):
    return [one["t"] for one in bench.published[observer]]


def mixed_rates():
    parts = {
        f"p{i}": {"period": period, "vertices": [f"c{20 * i + j}" for j in range(20)]}
        for i, period in enumerate([2, 3, 6])
    }
    inner = {"period": 6, "children": {name: parts[name] for name in ("p0", "p1")}}
    return plants.chain(
        60, observers={"top": {"period": 12, "children": {"inner": inner, "p2": parts["p2"]}}}
    )


@pytest.mark.parametrize(
    ("make", "scheme", "processes"),
    [
        (lambda: plants.example("rig"), "hierarchy", None),
        (lambda: plants.example("rig"), "aggregate", None),
        (lambda: plants.example("rig"), "decentralized", 2),
        (lambda: plants.rigs(5), "hierarchy", 3),  # large enough for its frames to be cut
        (mixed_rates, "hierarchy", None),
        (mixed_rates, "aggregate", 2),
    ],
)
def test_the_numbers_depend_neither_on_batching_nor_on_the_order_of_arrival(make, scheme, processes):
    launch = make()
    steps = list(simulate(launch, launch.period, duration=100 * launch.period))
    plan = lay_out(design(launch, scheme), in_process=True)
    expected = {tick.t: tick for tick in Replay(plan).run((step.t, step.channels) for step in steps)}
    bench = Bench(launch, scheme, processes)
    bench.feed(steps, settle=False)
    bench.settle()
    for leaf in plan.design.leaves:
        columns = [plan.design.nominal.index[state] for state in leaf.states]
        assert times(bench, leaf.name) == [step.t for step in steps[:-1] if step.t % leaf.period == 0]
        for one in bench.published[leaf.name]:
            np.testing.assert_allclose(
                list(one["mean"].values()), expected[one["t"]].mean[columns], atol=1e-9, rtol=0
            )
            np.testing.assert_allclose(
                list(one["std"].values()), expected[one["t"]].std[columns], atol=1e-9, rtol=0
            )
    if scheme == "hierarchy":  # the others are biased, and may say so
        assert {one["status"] for estimates in bench.published.values() for one in estimates} == {"ok"}


def test_a_parent_covers_for_its_leaf_and_no_tick_is_lost():
    launch, steps = rig_run()
    bench = Bench(launch)
    victim = bench.process_of("loop4")
    bench.feed(steps[:90])
    saved = bench.checkpoint(victim)
    bench.feed(steps[90:103])
    bench.kill(victim)
    bench.feed(steps[103:201])
    bench.start(victim, saved)
    bench.settle()
    bench.feed(steps[201:301])

    assert times(bench, "loop4") == [step.t for step in steps[:300]]
    assert statuses(bench, "loop4", 102, 200) == {"covered"}
    assert statuses(bench, "loops14", 105, 200) == {"covering"}
    assert statuses(bench, "system", 105, 200) == {"partial"}
    assert all(statuses(bench, name, 201, 300) == {"ok"} for name in EVERYBODY)
    assert rms(rig_errors(bench.published, 100, 300)[0]) < 1.05 * rms(rig_errors(undisturbed(), 100, 300)[0])


def test_a_process_is_sent_only_what_it_reads_and_what_its_stand_ins_would(monkeypatch):
    launch = plants.rigs(5)
    steps = list(simulate(launch, 2.0, duration=60.0))
    cut = Bench(launch, processes=4)
    monkeypatch.setattr("tiersense.orchestrator.planning.plan.channels_read", lambda *_: [])
    whole, network = Bench(launch, processes=4), cut.plan.network
    assert min(map(len, network.channels_read)) < len(network.channels) / 2
    victim = next(route for route in network.routes if route.coverable)
    for bench in (cut, whole):
        bench.feed(steps[:21])
        bench.kill(victim.process)
        bench.feed(steps[21:])
    assert {cut.published[name][-1]["status"] for name in victim.members} == {"covered"}
    assert cut.published == whole.published


def test_leaves_go_on_without_their_parent_with_bars_that_widen_and_hold():
    launch, steps = rig_run()
    bench = Bench(launch)
    victim = bench.process_of("loops14")
    bench.feed(steps[:100])
    bench.kill(victim)
    bench.feed(steps[100:221])
    bench.start(victim)
    bench.settle()
    bench.feed(steps[221:301])

    assert times(bench, "loop1") == [step.t for step in steps[:300]]
    assert statuses(bench, "loop1", 101, 220) == statuses(bench, "loop4", 101, 220) == {"isolated"}
    assert statuses(bench, "system", 101, 220) == {"partial"}
    assert all(statuses(bench, name, 250, 300) == {"ok"} for name in EVERYBODY)

    def widening(start):
        return (
            rig_errors(bench.published, start, start + 10)[1].mean()
            / rig_errors(undisturbed(), start, start + 10)[1].mean()
        )

    assert 1.01 < widening(105) < widening(140) < widening(205)
    errors, stds = rig_errors(bench.published, 100, 220)
    assert np.mean(np.abs(errors) < 1.96 * stds) > 0.9
    assert rms(rig_errors(bench.published, 280, 300)[0]) < 1.2 * rms(rig_errors(undisturbed(), 280, 300)[0])


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_no_run_of_kills_and_lost_messages_stalls_the_network(seed):
    launch, steps = rig_run()
    bench = Bench(launch, "aggregate" if seed == 3 else "hierarchy", seed=seed)
    bench.feed(steps[:40])
    saved = {process: bench.checkpoint(process) for process in range(7)}
    dead = set()
    bench.loss = 0.01
    for start in range(40, 160, 4):
        victim = bench.random.randrange(7)
        if victim in dead:
            bench.start(victim, bench.random.choice([saved[victim], None]))
        else:
            bench.kill(victim)
        dead ^= {victim}
        bench.feed(steps[start : start + 4], settle=False)
    bench.loss = 0.0
    for victim in dead:
        bench.start(victim, saved[victim])
    for _ in range(3):
        bench.pass_time(1.1)
    bench.feed(steps[160:242])

    assert not any(bench.router.pending)
    for name in EVERYBODY:
        assert times(bench, name)[-1] == 480
        assert (np.diff(times(bench, name)) > 0).all()
        assert bench.published[name][-1]["status"] in ({"ok", "misfit", "partial"} if seed == 3 else {"ok"})
        assert np.isfinite([value for one in bench.published[name] for value in one["std"].values()]).all()


def test_two_neighbours_restored_at_the_same_tick_do_not_wait_for_each_other():
    launch, steps = rig_run()
    bench = Bench(launch, processes=2)
    bench.feed(steps[:50])
    saved = [bench.checkpoint(process) for process in range(2)]
    for process in range(2):
        bench.kill(process)
    for process in range(2):
        bench.start(process, saved[process])
    bench.settle()
    bench.feed(steps[50:61])
    for leaf in LEAVES:
        assert bench.published[leaf][-1]["mean"] == pytest.approx(undisturbed()[leaf][59]["mean"], abs=1e-9)


@pytest.mark.parametrize("length", [4, 14])
def test_a_sensor_glitch_never_leaves_a_wrong_estimate_reading_ok(length):
    launch, steps = rig_run()
    bench = Bench(launch)
    for tick, step in enumerate(steps[:181]):
        bench.feed(
            [step._replace(channels=step.channels | {"T_tank1": 850.0}) if 0 <= tick - 60 < length else step]
        )
    healthy = {name: [one for one in bench.published[name] if one["status"] == "ok"] for name in LEAVES}
    errors, stds = rig_errors(healthy, 50, 180)
    assert np.max(np.abs(errors) / stds) < 10
    assert rms(rig_errors(bench.published, 160, 180)[0]) < 1.2 * rms(rig_errors(undisturbed(), 160, 180)[0])
    assert all(statuses(bench, name, 160, 180) == {"ok"} for name in LEAVES)


def test_a_load_is_named_only_once_the_boundary_is_back_and_its_leaf_is_never_ok_meanwhile():
    rig = yaml.safe_load((files("tiersense.launch") / "rig.yaml").read_text()) | {"diagnosis": True}
    rig["scenario"]["faults"] = [{"channel": "load4", "kind": "step", "size": 300, "start": 140}]
    launch = loads(yaml.safe_dump(rig, sort_keys=False))
    steps, bench = list(simulate(launch, 2.0, duration=400.0, seed=1)), Bench(launch)
    process = bench.process_of("loops14")
    bench.feed(steps[:60])
    bench.kill(process)
    bench.feed(steps[60:120])
    bench.start(process)
    bench.settle()
    bench.feed(steps[120:])
    (alarm,) = [one for leaf in LEAVES for one in bench.published[leaf] if "suspects" in one]
    assert "load4" in alarm["suspects"]
    assert alarm["t"] > steps[120].t
    assert "ok" not in {one.get("status") for one in bench.published["loop4"] if one["t"] >= 140}
