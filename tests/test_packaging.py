"""An editable install finds every folder by itself, so only these tests notice what a wheel would lack."""

import subprocess
import sys
import tomllib

from support import ROOT


def test_pyproject_lists_every_package_folder():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    folders = {file.parent for top in settings["package-dir"].values() for file in (ROOT / top).rglob("*.py")}
    assert set(settings["packages"]) == {
        ".".join(("tiersense", *one.relative_to(ROOT).parts)) for one in folders
    }


def test_listing_the_commands_loads_no_library_that_only_some_of_them_need():
    code = "import sys, tiersense.orchestrator.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "networkx", "paho", "scipy", "textual"} & set(loaded)
