"""The `launch` command."""

import signal
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from ...live.supervisor import MOST_RESTARTS
from ..common import options
from ..common.terminal import plain, say
from .recording import Keep, Rotate, recorder_for, recording, rotation_of


def launch(
    file: options.File,
    bus: options.Bus = options.DEFAULT_BUS,
    record: Annotated[
        Path | None,
        typer.Option(metavar="OUT.mcap", help="Record samples, estimates, alarms and the launch file."),
    ] = None,
    rotate: Rotate = None,
    keep: Keep = None,
    state: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep checkpoints here, and resume from them.")
    ] = None,
    scheme: options.Scheme = None,
    processes: options.Processes = None,
    max_restarts: Annotated[
        int, typer.Option(min=0, metavar="N", help="Give up on a process after N restarts in a row.")
    ] = MOST_RESTARTS,
    host: Annotated[str | None, typer.Option(metavar="NAME", help="Run only this host's observers.")] = None,
    keys: options.KeyFolder = None,
    insecure: options.Insecure = False,
    ray: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Let this Ray cluster run the observers.")
    ] = None,
) -> None:
    """Start the bus and the observers, and keep them running until Ctrl-C."""
    from ...live.launcher import Launcher, LaunchOptions
    from ...live.reload.source import LaunchSource
    from ...logs import recorded_launch_file
    from ...planning import lay_out
    from ..common.layout import counted
    from ..common.opening import design_observers, open_launch_file

    rotation = rotation_of(record, rotate, keep)
    description = open_launch_file(file)
    plan = lay_out(design_observers(description, scheme), processes)
    # The text in a recording, or from a pipe, cannot be edited.
    is_file = Path(description.path).is_file() and recorded_launch_file(description.path) is None
    source = LaunchSource(Path(description.path).absolute(), scheme, processes) if is_file else None
    launcher = Launcher(
        plan, LaunchOptions(bus, host, state, keys, insecure, max_restarts, ray, source), _report
    )
    address = launcher.address.reachable
    recorder = recorder_for(launcher, record, rotation, state, keys) if record else None

    asked: list[int] = []  # a signal handler may not take the lock of an Event
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
            signal.signal(number, lambda number, _: asked.append(number))
    with launcher, ExitStack() as stack:
        if not launcher.runs_bus:
            say(f"waiting for the bus at {address}")
        elif recorder and launcher.wait_for(launcher.listening, asked):
            stack.enter_context(recording(launcher, recorder))
        if launcher.wait_for(launcher.ready, asked):
            count = sum(
                len(batch.members) for process in launcher.processes for batch in plan.residents(process)
            )
            size = (
                f"{counted(count, 'observer')} in {counted(len(launcher.processes), 'process', 'processes')}"
            )
            print(plain(f"ready: {description.name}, {size}, at {address}"), flush=True)
            flag = "" if bus == options.DEFAULT_BUS else f" --bus {address}"
            say(f"Watch it with `tiersense monitor{flag}`, and feed it with `tiersense publish LOG{flag}`.")
            launcher.wait_for(launcher.stopped, asked)
    say(f"stopped; {recorder.recorded} messages are in {record}" if recorder else "stopped")


def _report(text: str) -> None:
    say(f"{time.strftime('%H:%M:%S')} {text}")
