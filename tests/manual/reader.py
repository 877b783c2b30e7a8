"""Follows a page of the manual as a user would.

Commands run in this process, since loading them costs more than most examples do. A network's bus and
observers are real processes all the same.
"""

import io
import os
import re
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import typer
import yaml
from manual.pages import blocks, is_excerpt, merged

import forked
from fixtures.running import free_bus
from support import ROOT, until
from tiersense.nodes.bus.sockets import DEFAULT_BUS
from tiersense.orchestrator.cli.app import app
from tiersense.orchestrator.cli.live import demo
from tiersense.orchestrator.launchfile import examples, loads
from tiersense.orchestrator.monitor import snapshot
from tiersense.orchestrator.planning import design, lay_out

CLI = typer.main.get_command(app)
DEMO_TICKS = 120  # the `faults` example has raised both of its alarms by then


def parse(words):
    """Raises unless the command, its flags and its number of arguments are right."""
    if words[0] == "tiersense":
        CLI.commands[words[1]].make_context(words[1], words[2:])
    elif is_benchmark(words):
        assert (ROOT / words[1]).is_file(), words[1]
    elif words[0] == "make":
        assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text(), words[1]


def is_benchmark(words):
    return words[0] == "python" and words[1].startswith("benchmarks/")


@contextmanager
def deadline(seconds):
    """An example that waits for ever must fail, and not hold the suite up."""

    def expire(*_):
        raise TimeoutError(f"the page was not done after {seconds} s")

    before = signal.signal(signal.SIGALRM, expire)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)


class Reader:
    def __init__(self, folder):
        self.bus = None
        self.printed = []
        """By each block that has run."""
        self._folder, self._screen, self._handlers = folder, io.StringIO(), {}
        self._network, self._session = ExitStack(), ExitStack()

    def __enter__(self):
        for context in (
            deadline(120),
            chdir(self._folder),
            redirect_stdout(self._screen),
            redirect_stderr(self._screen),
            # The commands' signal handlers must not outlast the page, and `launch` runs in a thread.
            patch.object(signal, "signal", self._handlers.__setitem__),
            patch.object(demo, "_HEADLESS_TICKS", DEMO_TICKS),
            patch.object(subprocess, "Popen", forked.forking_popen()),
            self._network,
        ):
            self._session.enter_context(context)
        Path("cooler.yaml").write_text(blocks(ROOT / "docs" / "tutorial.md")[0].text)
        return self

    def __exit__(self, *error):
        self._session.close()
        print(self._screen.getvalue())

    def follow(self, page):
        for block in blocks(page):
            try:
                if block.one("skip"):
                    self._look_at(block)
                elif not block.one("recipe"):
                    self._do(block)
            except Exception as error:
                error.add_note(
                    f"in the block at {block.place}; see 'Examples in the manual' in CONTRIBUTING.md"
                )
                raise

    def run(self, *words):
        """One command line."""
        if words == ("Ctrl-C",):
            self.bus = None
            return self._network.close()
        if is_benchmark(words):  # each takes minutes
            return parse(words)
        assert words[0] == "tiersense", f"{words[0]} needs `shell`, or a reason to skip it"
        if words[1] == "launch":
            return self._launch(words[1:])
        live = {"publish": ["--speed", "0"], "monitor": ["--once"], "reload": []}
        if words[1] in live or words[1] == "mqtt" or "--live" in words:
            assert self.bus, "no network has been launched"
            words = (*words, *live.get(words[1], ()), "--bus", self.bus)
        self._call(words[1:])
        if words[1] == "publish":
            until(self._caught_up)

    def status(self):
        return snapshot(self.bus, timeout=20)

    def _do(self, block):
        for command in block.all("first"):
            self.run(*shlex.split(command))
        start = self._screen.tell()
        if block.language == "text":
            return self._text(block)
        {"sh": self._shell, "python": self._python, "yaml": self._yaml}[block.language](block)
        self.printed.append(printed := self._screen.getvalue()[start:])
        for pattern in block.all("prints"):
            assert re.search(pattern, printed), f"{pattern} is not in:\n{printed}"

    def _look_at(self, block):
        if block.language == "sh":
            for words in block.commands():
                parse(words)
        elif block.language == "python":
            compile(block.text, block.place, "exec")
        elif block.language == "yaml":
            yaml.compose(block.text)

    def _text(self, block):
        if file := block.one("save"):
            Path(file).write_text(block.text)
        if file := block.one("part-of"):
            assert block.text in Path(file).read_text(), f"{file} does not say this"
        if block.one("output") is not None:
            assert block.text in self.printed[-1], self.printed[-1]

    def _shell(self, block):
        if block.one("shell") is not None:
            path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
            done = subprocess.run(
                ["bash", "-eo", "pipefail", "-c", block.text],
                env=os.environ | {"PATH": path},
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, done.stderr
            print(done.stdout + done.stderr)
            return
        more = {("tiersense", name): flags for name, *flags in map(shlex.split, block.all("add"))}
        for words in block.commands():
            self.run(*words, *more.get(tuple(words[:2]), ()))

    def _yaml(self, block):
        text = block.text
        if example := block.one("part-of"):
            part, whole = (yaml.load(one, yaml.BaseLoader) for one in (text, examples()[example].read_text()))
            assert is_excerpt(part, whole), f"the example {example} does not say this"
            return
        if into := block.one("into"):
            name, _, at = into.partition(" ")
            base = examples().get(name, Path(name)).read_text()
            text = merged(base, text, at, (block.one("without") or "").split())
        if file := block.one("save"):
            Path(file).write_text(text)
        lay_out(design(loads(text)))

    def _python(self, block):
        if file := block.one("save"):
            Path(file).write_text(block.text)
        code = re.sub(
            r"\b(SensorPublisher|Subscriber)\(([^()]*)\)",
            lambda call: f"{call[1]}({call[2]}{', ' if call[2] else ''}bus={DEFAULT_BUS!r})",
            block.text,
        )
        if DEFAULT_BUS in code:
            assert self.bus, "no network has been launched"
            code = code.replace(DEFAULT_BUS, self.bus)
        if block.one("endless") is None:
            exec(compile(code, block.place, "exec"), {"__name__": "__main__"})
            return
        output = Path(f"{block.place}.out")
        with output.open("w") as file:
            program = subprocess.Popen([sys.executable, "-c", code], stdout=file, stderr=subprocess.STDOUT)
        self._network.callback(program.wait)
        self._network.callback(program.kill)
        until(
            lambda: (
                program.poll() is not None
                or all(re.search(pattern, output.read_text()) for pattern in block.all("prints"))
            )
        )
        print(output.read_text())

    def _call(self, arguments):
        assert not CLI.main(list(arguments), "tiersense", standalone_mode=False)

    def _launch(self, arguments):
        self._network.close()
        self._handlers.clear()
        self.bus, start = free_bus(), self._screen.tell()
        thread = self._network.enter_context(ThreadPoolExecutor(1))
        launcher = thread.submit(self._call, [*arguments, "--bus", self.bus, "--processes", "1"])
        until(lambda: launcher.done() or signal.SIGINT in self._handlers)
        if interrupt := self._handlers.get(signal.SIGINT):
            self._network.callback(launcher.result)
            self._network.callback(interrupt, signal.SIGINT, None)
        until(lambda: launcher.done() or "Watch it with" in self._screen.getvalue()[start:], 60)
        assert not launcher.done(), launcher.result()

    def _caught_up(self):
        status = self.status()
        return status["t"] is not None and not any(one["lag"] for one in status["observers"].values())
