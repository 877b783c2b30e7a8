"""Exported units, judged by systemd's own parser."""

import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

from tiersense.graphs.errors import InputError
from tiersense.orchestrator.live.systemd import write_units

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is absent")
BUS = "tcp://192.0.2.1:7000"
ODD = ["a b", "100%n", "$HOME ${X}", "q\"uo'te", "end\\", ";", "größe", "two\nlines", "x" * 300]


@pytest.fixture
def write(tmp_path):
    def write(hosts=(), *, name="rig", launch="/srv/rig.yaml", **options):
        usual = {"bus": BUS, "keys": "/etc/keys", "insecure": False, "executable": None, "user": None}
        return write_units(Path(launch), name, hosts, tmp_path / "units", **(usual | options))

    return write


def verify(*units, **environment):
    command = ["systemd-analyze", "verify", *map(str, units)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, timeout=60)
    return done.returncode, done.stdout + done.stderr


def setting(unit, key):
    (value,) = re.findall(rf"^{key}=(.*)$", unit.read_text(encoding="utf-8"), re.MULTILINE)
    return value


def test_the_first_host_gets_the_bus_keys_and_each_other_its_own(write):
    units = write(["main", "pi"], executable="/opt/bin/tiersense", user="rig")
    assert [unit.name for unit in units] == ["tiersense-rig-main.service", "tiersense-rig-pi.service"]
    for unit, host, keys in zip(units, ["main", "pi"], ["bus", "pi"], strict=True):
        assert setting(unit, "ExecStart") == (
            f"/opt/bin/tiersense launch /srv/rig.yaml --bus {BUS} --host {host} --keys /etc/keys/{keys} "
            f"--state %S/{setting(unit, 'StateDirectory')}"
        )
        assert setting(unit, "User") == "rig"
        assert (setting(unit, "Restart"), setting(unit, "StartLimitIntervalSec")) == ("always", "0")


def test_without_hosts_one_unit_runs_this_installation_on_an_absolute_path(write):
    (unit,) = write(launch="rig.yaml", keys=None, insecure=True)
    program = str(Path(sysconfig.get_path("scripts"), "tiersense"))
    words = [program, "launch", str(Path.cwd() / "rig.yaml"), "--bus", BUS, "--insecure", "--state"]
    assert shlex.split(setting(unit, "ExecStart")) == [*words, "%S/tiersense-rig"]


@needs_systemd
def test_systemd_finds_no_fault_whatever_the_names(write, tmp_path):
    program = tmp_path / "my 100%n $bin"
    program.touch(0o755)
    odd = write([*ODD, "a_b", "a/b"], name="r/g %\\", launch="/srv/a b/%i$x.yaml", executable=str(program))
    assert len(set(odd)) == len(ODD) + 2
    assert verify(*odd, *write(), *write(["main", "pi"], user="daemon", record="a %b")) == (0, "")


@needs_systemd
def test_systemd_does_find_fault_with_a_broken_unit(write):
    (unit,) = write(executable="/no/such/program")
    assert verify(unit)[0] != 0
    (unit,) = write()
    unit.write_text(unit.read_text().replace("Restart=always", "Restart=forever"))
    assert "forever" in verify(unit)[1]


@needs_systemd
def test_systemd_reads_back_the_words_that_were_meant(write):
    (unit,) = write(['it\'s; "größe"'], launch="/srv/a b\\n/100%n.yaml")
    line, _ = re.findall(r"Command Line: (.*)", verify(unit, SYSTEMD_LOG_LEVEL="debug")[1])
    assert shlex.split(line)[1:7] == [
        "launch",
        "/srv/a b\\n/100%n.yaml",
        "--bus",
        BUS,
        "--host",
        'it\'s; "größe"',
    ]


def test_dollars_and_line_breaks_are_escaped(write):
    # systemd expands variables only when it runs the command, so its parser cannot vouch for these.
    (unit,) = write(["${X}\nUser=root"])
    assert r'--host "$${X}\x0aUser=root"' in setting(unit, "ExecStart")
    assert "\nUser=" not in unit.read_text()


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"insecure": True}, "contradict"),
        ({"keys": None}, "anyone who can reach"),
        ({"bus": "*:7000"}, "cannot find the bus"),
        ({"user": "a\nb"}, "not a user name"),
        ({"executable": "/it's/tiersense"}, "runs no program"),
    ],
)
def test_a_unit_that_could_never_start_is_not_written(write, tmp_path, options, problem):
    with pytest.raises(InputError, match=problem):
        write(["main", "pi"], **options)
    assert not any(tmp_path.iterdir())


def test_only_the_bus_unit_records_and_reloads(write):
    main, other = write(["main", "pi"], executable="/opt/ts", record="my %runs", rotation=["--keep", "30d"])
    assert setting(main, "ExecStart").endswith(' --record "%S/tiersense-rig-main/my %%runs" --keep 30d')
    assert setting(main, "ExecReload") == f"/opt/ts reload /srv/rig.yaml --bus {BUS} --keys /etc/keys/bus"
    assert not re.search("--record|ExecReload", other.read_text())
    (alone,) = write(record="/data/rig")
    assert " --record /data/rig --rotate " in setting(alone, "ExecStart")


@pytest.mark.parametrize("folder", ["a/b", "..", ".", "journal", "/etc/rig"])
def test_a_recording_that_the_unit_could_not_write_is_refused(write, folder):
    with pytest.raises(InputError, match="Give"):
        write(record=folder)
