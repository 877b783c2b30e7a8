"""`make lint` checks the import contracts. This checks that each of them can fail."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from support import ROOT

VIOLATIONS = {
    "graphs/arrays.py": "tiersense.nodes.tuning",
    "nodes/intake/grid.py": "tiersense.nodes.bus.sockets",
    "nodes/estimators/base.py": "tiersense.nodes.diagnosis.base",
    "nodes/worker.py": "tiersense.graphs.plant.graph",  # which loads networkx
    "orchestrator/plots/style.py": "tiersense.orchestrator.monitor",
}


def test_every_import_contract_is_broken_by_an_import_that_it_forbids(tmp_path):
    for folder in ("graphs", "launch", "nodes", "orchestrator"):
        shutil.copytree(ROOT / folder, tmp_path / "tiersense" / folder, ignore=lambda *_: ["__pycache__"])
    for name, module in VIOLATIONS.items():
        with open(tmp_path / "tiersense" / name, "a") as file:
            file.write(f"import {module}\n")
    settings = ROOT / "pyproject.toml"
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache", settings]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    contracts = tomllib.loads(settings.read_text())["tool"]["importlinter"]["contracts"]
    assert result.returncode == 1
    assert f"0 kept, {len(contracts)} broken" in result.stdout
