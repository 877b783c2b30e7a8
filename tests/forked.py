"""Runs the command in a process of its own, which is forked from one that has done all the imports.

That takes most of a second off each of some hundred commands. The command's hub and observers are forked from
it in turn, which takes a third of a second off each. They are its children, with the same pipes and sockets.
A command that has loaded a user's own module starts new interpreters instead, which must find it themselves.
"""

import gc
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import traceback
from contextlib import suppress
from pathlib import Path

CLI = "tiersense.orchestrator.cli"
_ROOT = Path(__file__).resolve().parents[1]
_MODULES = [
    ".".join(("tiersense", *file.relative_to(_ROOT).with_suffix("").parts))
    for package in ("graphs", "nodes", "orchestrator")
    for file in sorted((_ROOT / package).rglob("[!_]*.py"))
]
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([*_MODULES, "scipy.optimize", "rich.progress", "threadpoolctl"])
_STREAMS = ("stdin", "stdout", "stderr")


class Command:
    """A running command, with the methods of `subprocess.Popen` that the tests use.

    `streams` has the files of its input, output and errors. It keeps its children's names in `folder`.
    """

    def __init__(self, arguments, streams, folder, *, cwd=None, first_on_path=None, module=CLI):
        self._arguments, self._names = arguments, Path(folder, "children")
        self._names.touch()
        place = cwd or os.getcwd(), dict(os.environ), first_on_path
        self._process = _CONTEXT.Process(
            target=_command, args=(module, arguments, streams, self._names, *place)
        )
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._arguments, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def name_of(self, pid):
        """A forked process has no command line of its own to read its name from."""
        return dict(line.partition(" ")[::2] for line in self._names.read_text().splitlines()).get(str(pid))


def run(arguments, input="", timeout=120, **options):
    with tempfile.TemporaryDirectory() as folder:
        stdin, stdout, stderr = streams = [Path(folder, name) for name in _STREAMS]
        stdin.write_text(input)
        command = Command(arguments, streams, folder, **options)
        try:
            status = command.wait(timeout)
        finally:
            command.kill()
        return subprocess.CompletedProcess(arguments, status, stdout.read_text(), stderr.read_text())


def _command(module, arguments, streams, names, cwd, environment, first_on_path):
    gc.freeze()  # or a collection would copy every page that is shared
    for descriptor, (name, path) in enumerate(zip(_STREAMS, streams, strict=True)):
        with open(path, "a" if descriptor else "r") as file:
            os.dup2(file.fileno(), descriptor)
        setattr(sys, name, open(descriptor, "w" if descriptor else "r", 1, closefd=False))  # noqa: SIM115
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    if first_on_path:
        sys.path.insert(0, str(first_on_path))
        for loaded in [name for name in sys.modules if name.partition(".")[0] == "tiersense"]:
            del sys.modules[loaded]
    else:
        subprocess.Popen = forking_popen(names)
    sys.argv = ["tiersense", *arguments]
    runpy.run_module(module, run_name="__main__")


def forking_popen(names=os.devnull):
    """A `Popen` that runs a supervised process in the fork that would have started its interpreter."""
    from tiersense.nodes import supervisor_channel

    preloaded = {*sys.modules, *_MODULES, *(name.rpartition(".")[0] for name in _MODULES)}

    def has_loaded_a_users_module():
        files = [
            getattr(one, "__file__", None)
            for name, one in sys.modules.copy().items()
            if name not in preloaded
        ]
        return any(file and not file.startswith((sys.prefix, sys.base_prefix)) for file in files)

    def serve(module):
        try:
            gc.freeze()  # the launcher's files must never be finalised, as their numbers are used again
            gc.enable()
            os.closerange(3, os.sysconf("SC_OPEN_MAX"))
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                signal.signal(number, signal.SIG_DFL)
            # Another thread of the launcher may have held the locks of the old streams.
            sys.stdout, sys.stderr = (open(one, "w", 1, closefd=False) for one in (1, 2))  # noqa: SIM115
            os._exit(supervisor_channel.main(module))
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)

    class Popen(subprocess.Popen):
        def __init__(self, arguments, **options):
            if supervisor_channel.__name__ not in arguments or has_loaded_a_users_module():
                super().__init__(arguments, **options)
                return
            module, name = arguments[-2:]
            super().__init__(arguments, preexec_fn=lambda: serve(module), restore_signals=False, **options)
            with open(names, "a") as file:
                print(self.pid, name, file=file)

    return Popen
