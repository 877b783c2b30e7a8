"""The options for recording, which `launch` and `systemd` share, and the recorder of a launcher."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ....graphs.errors import InputError
from ...logs.rotation import Rotation

if TYPE_CHECKING:
    from ...live.launcher import Launcher
    from ...live.recorder import Recorder

_SHOW_EVERY = 0.5  # seconds, as the bus's status

Rotate = Annotated[
    list[str] | None,
    typer.Option(metavar="100MB|1h", help="Record into a folder, in parts of this size or time."),
]
Keep = Annotated[
    list[str] | None,
    typer.Option(metavar="20GB|30d", help="Record into a folder, and delete its parts beyond this history."),
]


def rotation_of(record: object, rotate: list[str] | None, keep: list[str] | None) -> Rotation | None:
    if not (rotate or keep):
        return None
    if not record:
        raise InputError("--rotate and --keep are for a recording", "Add --record FOLDER, or leave them out.")
    return Rotation.parse(rotate or (), keep or ())


def recorder_for(
    launcher: "Launcher", record: Path, rotation: Rotation | None, state: Path | None, keys: Path | None
) -> "Recorder":
    """Call it before the launcher starts."""
    from ...live.recorder import Recorder

    if not launcher.runs_bus:
        raise InputError(
            "--record belongs on the host that runs the bus", "Give it to the top observer's host."
        )
    launch, network = launcher.plan.design.launch, launcher.plan.network
    recorder = Recorder(
        record,
        bus=str(launcher.address.reachable),
        launch_text=launch.text,
        launch_path=launch.path,
        report=launcher.tell,
        keys=keys,
        rotation=rotation,
        state=state,
        lateness=(network.lateness + 1) * network.period,
    )
    launcher.on_plan.append(lambda plan, run, after: recorder.reloaded(plan.design.launch.text, run, after))
    return recorder


@contextmanager
def recording(launcher: "Launcher", recorder: "Recorder") -> Iterator[None]:
    """Record, once the bus is listening. Another thread shows the recorder's state, in case that hangs."""
    done = threading.Event()

    def show() -> None:
        while True:
            launcher.show(recording=recorder.status())
            if done.wait(_SHOW_EVERY):
                return

    recorder.journal.folder = launcher.folder
    with recorder:
        threading.Thread(target=show, name="recorder's status", daemon=True).start()
        try:
            yield
        finally:
            done.set()
            launcher.stop()  # the recording must have all that the bus acknowledged
