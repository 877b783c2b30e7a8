"""The studies of Tannous (2020), chapters 4 and 5, on our rig, beside that paper's figures.

python benchmarks/paper.py

Every error is the paper's (4.1): the mean of |error / value| for each state, over the whole run.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import yaml

from fixtures.plants import example
from tables import header, row
from tiersense.nodes.core.host import Host
from tiersense.nodes.core.messages import PseudoMeasurement
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.compare import ReferenceValues, score
from tiersense.orchestrator.studies.replay import Replay, in_process
from tiersense.orchestrator.studies.simulation import simulate

RIG = example("rig")
TIERED = ("hierarchy", "aggregate")
FAULTS = {
    "ramp to +35 %": lambda t: 0.35 * t / RIG.scenario.duration,
    "+25 % for 600 s": lambda t: 0.25 * (t < 600),
}
HEALTHY_SENSORS = ("T_tank4", "T_cp4_wall")  # the fourth loop's, as in the paper
TUNINGS = {"1, 7": (50, 0.1), "2, 4, 6": (1, 10), "3, 5": (10, 1)}
"""The leaves' Q and R in the sets of Table 5.1. Sets on one line differ only in their parents."""


@cache
def steps():
    return list(simulate(RIG, RIG.period))


def run(scheme, launch=RIG, *, sensor_fault=None, engine=in_process):
    def readings(step):
        factor = 1 + sensor_fault(step.t) if sensor_fault else 1
        return {
            name: value * factor
            if RIG.channels[name].role == "sensor" and name not in HEALTHY_SENSORS
            else value
            for name, value in step.channels.items()
        }

    plan = lay_out(design(launch, scheme), in_process=True)
    reference = ReferenceValues({step.t: step.truth for step in steps()})
    return score(plan, [(step.t, readings(step)) for step in steps()], reference, engine, settling=0)


@cache
def healthy(scheme):
    return run(scheme)


def lying_to_the_top(fault):
    """An engine in which every pseudo-measurement that reaches the top observer is too high by `fault`."""

    def engine(plan, frames):
        host = Host(plan.common, plan.batches)
        top = next(host.residents[batch.address] for batch in plan.batches if batch.parent is None)
        handle = top.handle

        def corrupt(message):
            if isinstance(message, PseudoMeasurement) and message.energy is not None:
                factor = 1 + fault(message.tick * plan.common.period)
                message = replace(message, energy=message.energy * factor)
            return handle(message)

        top.handle = corrupt
        for frame in frames:
            host.deliver(range(len(plan.batches)), frame)
            for posts in host.advance():
                yield from (message for _, message in posts)

    return engine


def altered(vertex, std=None):
    """The rig as the observers are told of it. The simulated one stays as it is."""
    launch = example("rig")
    launch.plant.vertices |= {name: vertex(name, one) for name, one in launch.plant.vertices.items()}
    if std:
        sensors = {name: one for name, one in launch.channels.items() if one.role == "sensor"}
        launch.channels |= {name: replace(one, std=std) for name, one in sensors.items()}
    return launch


def means(result):
    """Levels 1, 2 and 3, then the mean over the states of all levels."""
    levels = list(result.levels.values())
    each = [one.normalised for one in levels]
    return [*each, *[None] * (3 - len(each)), np.average(each, weights=[one.states for one in levels])]


def table(title, titles, rows):
    def text(cell):
        return "" if cell is None else cell if isinstance(cell, str) else f"{cell:.4f}"

    print(f"### {title}\n")
    header(*titles)
    for cells in rows:
        row(*map(text, cells))
    print(flush=True)


def accuracy():
    paper = {
        "aggregate": [0.0064, 0.0324, 0.0471, 0.0225, 0.0161, 0.0787, 0.113],
        "centralized": [0.0126, None, None, 0.0126, 0.0278, None, None],
        "decentralized": [0.4532, None, None, 0.4532, 1.0, None, None],
    }
    rows = []
    for scheme in (*TIERED, "centralized", "decentralized"):
        result = healthy(scheme)
        worst = [one.worst_normalised for one in result.levels.values()]
        rows.append([f"`{scheme}`", *means(result), *worst, *[None] * (3 - len(worst))])
        if scheme in paper:
            rows.append(["the paper's", *paper[scheme]])
    header = ["Scheme", "Mean, level 1", "2", "top", "all", "Worst state, level 1", "2", "top"]
    table("Accuracy (Tables 4.1 to 4.4)", header, rows)


def at_every_level(launch, scheme, rows):
    """By level, tick and vertex: the estimate of the state that holds the vertex. NaN between its ticks."""
    plan = lay_out(design(launch, scheme), in_process=True)
    nodes, column = {node.name: node for node in plan.design.nodes}, plan.design.nominal.index
    estimates = np.full((3, len(rows), len(column)), np.nan)
    for at, tick in enumerate(Replay(plan).run(rows)):
        estimates[0, at] = tick.mean
        for upper in tick.upper:
            members = [nodes[name] for name in plan.network.routes[upper.origin].members]
            groups = [(node.level, group) for node in members for group in node.states.values()]
            for (level, group), mean in zip(groups, upper.mean, strict=True):
                estimates[level - 1, at, [column[name] for name in group]] = mean
    return estimates


def held(estimates):
    """One level's estimates, each kept until the next."""
    ticks = np.arange(len(estimates))
    return estimates[np.maximum.accumulate(np.where(np.isnan(estimates[:, 0]), 0, ticks))]


def one_sensor():
    """The paper's validation sensor is on the secondary side of HX3, where the rig has none."""
    document = yaml.safe_load(RIG.text)
    document["sensors"]["T_hx3_b"] = {"measures": "hx3_b", "std": 0.1, "fuse": False}
    launch = loads(yaml.safe_dump(document, sort_keys=False))
    simulated = list(simulate(launch, launch.period))
    log, vertices = [(step.t, step.channels) for step in simulated], list(launch.names)
    references = {
        f"`{name}`": ([vertices.index(one.measures)], np.array([[values[name]] for _, values in log]))
        for name, one in reversed(launch.channels.items())
        if one.role == "validation"
    }
    references["every vertex's truth"] = slice(None), np.array([step.truth for step in simulated])
    rows = []
    for scheme in TIERED:
        levels = at_every_level(launch, scheme, log)
        for name, (columns, reference) in references.items():
            errors = [one[:, columns] - reference for one in (*levels, *map(held, levels[1:]))]
            cells = [
                f"{np.nanmean(np.abs(error / reference)):.4f} ({np.sqrt(np.nanmean(error**2)):.2f})"
                for error in errors
            ]
            rows.append([f"`{scheme}`", name, *cells])
    header = ["Scheme", "Against", "Level 1", "2", "top", "2, held", "top, held"]
    table("Every level against the same sensor (4.6)", header, rows)


def against_healthy(scheme, result):
    return [
        None if now is None else f"{now:.4f} ({now / before - 1:+.0%})"
        for now, before in zip(means(result), means(healthy(scheme)), strict=True)
    ]


def corrupted_reports():
    paper = [["+20%", "+6%", "+199%", "+97%"], ["+19%", "+4%", "+125%", "+62%"]]
    rows = []
    for (name, fault), theirs in zip(FAULTS.items(), paper, strict=True):
        for scheme in TIERED:
            result = run(scheme, engine=lying_to_the_top(fault))
            rows.append([name, f"`{scheme}`", *against_healthy(scheme, result)])
        rows.append([name, "the paper's", *theirs])
    header = ["Fault", "Scheme", "Level 1", "2", "top", "all"]
    table("Corrupted pseudo-measurements at the top (5.2)", header, rows)


def corrupted_sensors():
    paper = [
        [["hierarchy", "+1919%", "+394%", "+118%", "+486%"], ["centralized", "+937%", None, None, "+937%"]],
        [["hierarchy", "1% below centralized", None, None, "8% above centralized"]],
    ]
    rows = []
    for (name, fault), theirs in zip(FAULTS.items(), paper, strict=True):
        for scheme in (*TIERED, "centralized"):
            rows.append([name, f"`{scheme}`", *against_healthy(scheme, run(scheme, sensor_fault=fault))])
        rows += [[name, f"the paper's {which}", *cells] for which, *cells in theirs]
    table("Seven of nine sensors corrupted (5.3)", ["Fault", "Scheme", "Level 1", "2", "top", "all"], rows)


def wrong_start():
    start = dict(zip(RIG.plant.vertices, steps()[0].truth.tolist(), strict=True))
    launch = altered(lambda name, vertex: replace(vertex, initial=1.2 * start[name]))
    rows = []
    for scheme in (*TIERED, "centralized"):
        result = run(scheme, launch)
        apart = np.abs(np.subtract(result.errors, healthy(scheme).errors)) > 0.01
        forgotten = result.times[np.flatnonzero(apart).max()] + RIG.period
        rows.append([f"`{scheme}`", *means(result)[:3], f"{result.errors[0]:.2f}", f"{forgotten:g}"])
    header = ["Scheme", "Level 1", "2", "top", "First RMS error, K", "Within 0.01 K of the usual run from, s"]
    table("A start 20 % too high (5.4)", header, rows)


def tunings():
    rows = []
    for sets, (Q, R) in TUNINGS.items():
        # This disturbance adds a variance of Q to a lone vertex in one tick.
        launch = altered(
            lambda _, vertex, Q=Q: replace(
                vertex, disturbance=vertex.capacitance * math.sqrt(Q / RIG.period)
            ),
            math.sqrt(R),
        )
        rows += [[sets, f"{Q:g}", f"{R:g}", f"`{scheme}`", *means(run(scheme, launch))] for scheme in TIERED]
    table("Tunings (Table 5.1)", ["Sets", "Q", "R", "Scheme", "Level 1", "2", "top", "all"], rows)


if __name__ == "__main__":
    tune()
    for study in (accuracy, one_sensor, corrupted_reports, corrupted_sensors, wrong_start, tunings):
        study()
