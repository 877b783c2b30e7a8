"""The `keys` command. The sample folders' secrets were made for these tests, and protect nothing."""

import pickle
import shutil

import pytest
from typer.testing import CliRunner

from support import ROOT, tiersense
from tiersense.nodes import BusError
from tiersense.nodes.bus.roles import Rights
from tiersense.nodes.bus.security import CurveKeys, change_keys, list_keys, make_keys
from tiersense.orchestrator.cli.app import app

SAMPLES = ROOT / "tests" / "samples"
EVERY_ROLE = "publish, read, observe (any host), reload"


def listed(folder):
    return {name: str(rights) for name, rights in list_keys(folder).items()}


def test_each_format_of_key_folder_keeps_its_rights():
    assert listed(SAMPLES / "key-folder-1") == {"bus": EVERY_ROLE, "pi": "publish, read, observe (any host)"}
    assert listed(SAMPLES / "key-folder-2") == {
        "bus": EVERY_ROLE,
        "east": "read, observe (east)",
        "pi": "publish",
    }


def test_keys_are_made_changed_and_removed_after_their_folders_have_left(tmp_path):
    keys = shutil.copytree(SAMPLES / "key-folder-1", tmp_path / "keys")
    tiersense("keys", keys, "east", "west", "gone", "--role", "observe")
    for name in ("pi", "east", "west", "gone"):
        shutil.rmtree(keys / name)
    tiersense("keys", keys / "bus", "pi", "--drop", "read,observe", "--add", "reload")
    tiersense("keys", keys, "west", "--host", "west", "--host", 'north "2"', "--add", "read")
    tiersense("keys", keys, "gone", "--remove")
    assert tiersense("keys", keys, "--list").stdout.splitlines() == [
        f"bus   {EVERY_ROLE}",
        "east  observe (east)",
        "pi    publish, reload",
        'west  read, observe (west, north "2")',
    ]


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ("pi new --role reed", "Did you mean 'read'?"),
        ("east pj --add read", "no key 'pj'"),
        ("east pj --remove", "no key 'pj'"),
        ("east pi --drop publish", "'pi' would have no role"),
        ("pi --host east", "which 'pi' lacks"),
        ("pi bus --remove", "the bus's own"),
        ("new bus --role read", "the bus's own"),
        ("--role read", "no key is named"),
        ("pi --remove --role read", "one at a time"),
    ],
)
def test_a_change_that_makes_no_sense_changes_nothing(tmp_path, arguments, problem):
    keys = shutil.copytree(SAMPLES / "key-folder-2", tmp_path / "keys")
    assert problem in str(CliRunner().invoke(app, ["keys", str(keys), *arguments.split()]).exception)
    assert listed(keys) == listed(SAMPLES / "key-folder-2")


@pytest.mark.parametrize(
    ("old", "new"),
    [('"publish"', '"publsh"'), ('"publish"', '""'), ("roles", "role"), ("roles", "rolse"), ('"2"', '"3"')],
)
def test_an_entry_whose_roles_are_not_understood_admits_nobody_until_they_are_set(tmp_path, old, new):
    keys = shutil.copytree(SAMPLES / "key-folder-2", tmp_path / "keys")
    entry, public = keys / "bus/allowed/pi.key", CurveKeys.load(keys / "pi").public
    entry.write_text(entry.read_text().replace(old, new))
    assert public not in CurveKeys.load(keys).key_list().read()
    assert isinstance(list_keys(keys)["pi"], BusError)
    change_keys(keys, {"pi": Rights(("read",))})
    assert listed(keys)["pi"] == "read"


def test_a_copy_of_an_entry_undoes_neither_a_restriction_nor_a_removal(tmp_path):
    make_keys(tmp_path, ["pi"])
    entry = tmp_path / "bus/allowed/pi.key"
    shutil.copy(entry, entry.with_name("old.key"))
    entry.write_text(entry.read_text().replace("publish read observe", "publish"))
    assert listed(tmp_path)["old"] == "publish"
    change_keys(tmp_path, {"pi": None})
    assert list(listed(tmp_path)) == ["bus"]


def test_a_guest_key_can_only_observe_and_carries_no_secret_of_the_bus():
    own = CurveKeys.load(SAMPLES / "key-folder-2")
    serving, guest = own.with_guest("ray")
    assert serving.key_list().read()[guest.public].rights.roles == ("observe",)
    assert guest.public not in own.key_list().read()
    assert own.secret not in (sent := pickle.dumps(guest)) and own.server_secret not in sent
