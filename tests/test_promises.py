"""What a release has promised: its names stay, and what was stored with it opens.

The files in samples/ are never edited. A release that adds names adds a file of them.
"""

import ast
import dataclasses
import inspect
import json
import shutil

import pytest
import typer

from fixtures.running import Running
from support import ROOT, table, tiersense
from tiersense import nodes, orchestrator
from tiersense.nodes import SensorPublisher
from tiersense.orchestrator.cli.app import app

SAMPLES = ROOT / "tests" / "samples"
PARTS = SAMPLES / "parts-1"
RELEASES = [json.loads(path.read_text()) for path in sorted(SAMPLES.glob("names-*.json"))]


def promised(section):
    return [pair for release in RELEASES for pair in release[section].items()]


def test_nothing_is_exported_that_is_not_promised():
    exported = {
        f"{one.__name__.split('.')[1]}.{name}" for one in (nodes, orchestrator) for name in one.__all__
    }
    assert exported == {".".join(name.split(".")[:2]) for name, _ in promised("python")}


def test_every_promised_call_still_binds_and_every_attribute_is_there():
    """A call lists its positional arguments, then `*` and its keywords. An attribute has null."""
    for path, arguments in promised("python"):
        package, name, *member = path.split(".")
        owner = getattr({"nodes": nodes, "orchestrator": orchestrator}[package], name)
        if arguments is None:
            fields = (
                [one.name for one in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
            )
            assert not member or member[0] in [*dir(owner), *fields], path
            continue
        signature = inspect.signature(getattr(owner, member[0]) if member else owner)
        positional, _, keywords = (part.split() for part in arguments.partition("*"))
        assert list(signature.parameters)[: len(positional)] == positional, path
        signature.bind(*positional, **dict.fromkeys(keywords))


def test_every_promised_command_still_has_its_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in promised("commands"):
        known = {flag for one in commands[name].params for flag in (*one.opts, *one.secondary_opts)}
        assert known >= set(flags.split()), name


def test_a_launch_file_with_every_part_of_format_1_gives_the_estimates_that_it_gave(tmp_path):
    tiersense("replay", PARTS / "launch.yaml", PARTS / "log.csv", "-o", tmp_path / "out.csv")
    header, *_, last = (tmp_path / "out.csv").read_text().splitlines()
    now = dict(zip(header.split(","), map(float, last.split(",")), strict=True))
    then = {name: column[0] for name, column in table(PARTS / "estimates.csv").items()}
    # The pump has a fault in this log. Its leaf's readings then do not fit, which widens these bands.
    for name in ("p_out.std", "pump.speed.std", "pump.std", "line.std"):
        assert now.pop(name) >= then.pop(name)
    assert now == pytest.approx(then, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("version", [1, 2])
def test_checkpoints_of_every_estimator_and_detector_go_on_as_if_never_stopped(version, tmp_path):
    state = shutil.copytree(SAMPLES / f"parts-{version}", tmp_path / "state")
    log, expected = table(PARTS / "log.csv"), table(PARTS / "estimates.csv")
    times = log.pop("time")
    with Running(PARTS / "launch.yaml", "--state", state) as network:
        collector = network.collect()
        with SensorPublisher("bench", network.bus) as publisher:
            for row in range(41, len(times)):
                publisher.publish({name: column[row] for name, column in log.items()}, times[row])
        collector.reach(times[-1], list(network.status()["observers"]))
        alarms = network.status()["alarms"]
        assert "set aside" not in network.output
    last = {name: mean for each in collector.estimates.values() for name, mean in each[-1].mean.items()}
    assert min(each[0].t for each in collector.estimates.values()) == 41
    for name in expected.keys() & last.keys():
        assert abs(last[name] - expected[name][0]) <= 0.01 * expected[f"{name}.std"][0] + 1e-9, name
    assert {"T_tank", "command"} <= {alarm["suspects"][0] for alarm in alarms if alarm["since"] < 39}


@pytest.mark.parametrize("file", sorted((ROOT / "launch").glob("[a-z]*.py")), ids=lambda file: file.name)
def test_an_example_imports_only_what_is_public(file):
    for statement in ast.walk(ast.parse(file.read_text())):
        if isinstance(statement, ast.Import):
            assert not any(one.name.startswith("tiersense") for one in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            assert statement.level < 2
            if statement.module.startswith("tiersense"):
                public = {one.__name__: one.__all__ for one in (nodes, orchestrator)}.get(
                    statement.module, ()
                )
                assert {one.name for one in statement.names} <= set(public)
