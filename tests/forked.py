"""Runs the command in a process of its own that need not import the large libraries again.

That takes a second off each of some hundred runs. The project's own modules are still imported afresh.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

LIBRARIES = "networkx scipy.linalg scipy.optimize scipy.sparse.linalg typer rich.progress yaml zmq asyncio"
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(LIBRARIES.split())
_STREAMS = {"stdin": "r", "stdout": "w", "stderr": "w"}


def run(arguments, cwd=None, input="", first_on_path=None, timeout=120):
    with tempfile.TemporaryDirectory() as folder:
        stdin, stdout, stderr = (Path(folder, name) for name in _STREAMS)
        stdin.write_text(input)
        process = _CONTEXT.Process(
            target=_command, args=(arguments, cwd or os.getcwd(), folder, first_on_path)
        )
        process.start()
        process.join(timeout)
        if process.is_alive():
            process.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        return subprocess.CompletedProcess(
            arguments, process.exitcode, stdout.read_text(), stderr.read_text()
        )


def _command(arguments, cwd, folder, first_on_path):
    if first_on_path:
        sys.path.insert(0, str(first_on_path))
    for descriptor, (name, mode) in enumerate(_STREAMS.items()):
        with open(Path(folder, name), mode) as file:
            os.dup2(file.fileno(), descriptor)
        setattr(sys, name, open(descriptor, mode, closefd=False))  # noqa: SIM115
    os.chdir(cwd)
    sys.argv = ["tiersense", *arguments]
    runpy.run_module("tiersense.orchestrator.cli", run_name="__main__")
