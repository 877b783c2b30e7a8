"""Records a running network's public messages. See docs/recording.md."""

from __future__ import annotations

import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self

from ...graphs.errors import InputError, printable
from ...nodes.bus import wire
from ...nodes.bus.listener import QUEUE, Listener
from ..logs import is_recording
from ..logs.bookmark import Bookmark
from ..logs.part_folder import PartFolder
from ..logs.recording_writer import RecordingWriter
from ..logs.rotation import Rotation
from .catch_up import JournalCursor
from .record_path import check_path, taken
from .recorder_health import RecorderHealth
from .transcriber import Transcriber

FLUSH_EVERY = 0.4  # Seconds of messages that a killed recorder loses. Smaller chunks would compress worse.
SYNC_EVERY = 0.8  # Likewise for a power cut. It is every second flush, since a sync waits for the disk.
IN_FLIGHT = 0.2  # Seconds for which the end waits for messages still on their way. It delays every exit.

_TOPICS = (wire.ALARMS, wire.ESTIMATES, wire.NETWORK, wire.SAMPLES)
_Message = tuple[bytes, dict[str, Any]]


class Recorder:
    """Records from `with` to its end, in a thread. Constructing one checks the path and writes nothing.

    `path` is a folder of parts if there is a `rotation`, or if it is one already. `state` is the launcher's
    state folder, and `lateness` the seconds by which a sample may be late.

    Entering waits up to `timeout` seconds for the bus; nothing published after that is missed unreported.
    From then on trouble goes to `report`, which the thread calls, and is never raised.
    """

    def __init__(
        self,
        path: str | Path,
        *,
        bus: str,
        launch_text: str,
        launch_path: str | Path,
        report: Callable[[str], None],
        keys: str | Path | None = None,
        timeout: float = 10.0,
        rotation: Rotation | None = None,
        state: Path | None = None,
        lateness: float = 0.0,
    ) -> None:
        self.path = Path(path)
        self._rotation = rotation or (Rotation() if os.path.isdir(path) and is_recording(path) else None)
        check_path(str(path), launch_path, folder=bool(self._rotation))
        self.health = RecorderHealth(self.path, report)
        self.journal = JournalCursor(state)
        self._bus, self._keys, self._timeout, self._lateness = bus, keys, timeout, lateness
        self._launch = printable(Path(launch_path).name, 255), launch_text
        self._folder: PartFolder | None = None
        self._writer: RecordingWriter | None = None
        self._reloads: deque[tuple[str, int, float | None]] = deque()
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    @property
    def recorded(self) -> int:
        """The number of messages that are in the recording from this launch."""
        return self._writer.flushed if self._writer else 0

    def status(self) -> dict[str, Any]:
        """For the bus's status. Any thread may call it."""
        part = self._writer.part if self._writer else None
        return self.health.status() | {"messages": self.recorded, "part": part and part.number}

    def reloaded(self, text: str, run: int, after: float | None) -> None:
        """Another launch file holds for the ticks later than `after`. Any thread may call it."""
        self._reloads.append((text, run, after))

    def __enter__(self) -> Self:
        with ExitStack() as resources:
            listener = resources.enter_context(Listener(self._bus, [*_TOPICS, wire.STATUS], keys=self._keys))
            early = self._confirm_subscriptions(listener)
            if self._rotation:
                self._folder = resources.enter_context(closing(PartFolder(self.path, self._rotation)))
            self._writer = writer = resources.enter_context(closing(self._new_writer()))
            self._transcriber = Transcriber(writer, self.journal, self.health, self._lateness)
            try:
                writer.flush()
            except FileExistsError:
                raise taken(str(self.path)) from None
            except OSError as error:
                self.health.pause(error)
            self._thread = threading.Thread(
                target=self._run,
                args=(listener, writer, early, resources.pop_all()),
                name="recorder",
                daemon=True,
            )
            self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join()

    def _confirm_subscriptions(self, listener: Listener) -> list[_Message]:
        """Wait for a status, which shows that earlier subscriptions hold. Returns what came before it."""
        early: list[_Message] = []
        deadline = time.monotonic() + self._timeout
        while (left := deadline - time.monotonic()) > 0 and (message := listener.receive(left)):
            if message[0] == wire.STATUS:
                listener.socket.unsubscribe(wire.STATUS)
                return sorted(early, key=lambda message: message[0] != wire.NETWORK)
            early.append(message)
        raise listener.handshake.no_network()

    def _new_writer(self) -> RecordingWriter:
        bookmark, text = Bookmark(), None
        try:
            if self._folder:
                bookmark, text = self._folder.ending()
        except (InputError, OSError) as error:
            self.health.say(f"the recording goes on, though its last part cannot be read: {error}")
        if text != self._launch[1]:
            bookmark.since = bookmark.run or 0, bookmark.tick
        self.journal.resume(bookmark)
        return RecordingWriter(self.path, *self._launch, self._folder, bookmark)

    def _run(
        self, listener: Listener, writer: RecordingWriter, early: list[_Message], held: ExitStack
    ) -> None:
        with held:
            try:
                for message in early:
                    self._transcriber.take(*message)
                self._follow(listener, writer)
                self._drain(listener)
                self._transcriber.catch_up()
                self._keep_up(writer, sync=True)
                writer.finish()
            except Exception as error:  # whatever it is, estimation must go on and the user must hear
                self.health.stop(error)
        self.health.losses.tell(everything=True)

    def _follow(self, listener: Listener, writer: RecordingWriter) -> None:
        flushed = synced = time.monotonic()
        while not self._stop.is_set():
            self._take(listener, min(0.1, flushed + FLUSH_EVERY - time.monotonic()))
            now = time.monotonic()
            if now - flushed >= FLUSH_EVERY:
                flushed, synced = now, now if now - synced >= SYNC_EVERY else synced
                self._keep_up(writer, sync=synced == now)
                self.health.losses.tell()

    def _keep_up(self, writer: RecordingWriter, *, sync: bool) -> None:
        """Flush, sync and delete old parts. While the recording is paused, this is its next try."""
        self.health.beat()
        if self.health.paused and not sync:
            return
        if self._folder and sync:
            for remark in self._folder.prune(writer.size):
                self.health.say(remark)
        try:
            writer.flush()
            if self.health.paused:
                self._transcriber.catch_up(paused=True)
                writer.flush()
            if sync:
                writer.sync()
        except OSError as error:
            self.health.pause(error)
        else:
            self.health.resume()

    def _drain(self, listener: Listener) -> None:
        deadline = time.monotonic() + IN_FLIGHT
        for _ in range(3 * QUEUE):  # bounded, in case the bus outruns us for ever
            if not self._take(listener, deadline - time.monotonic()):
                return

    def _take(self, listener: Listener, timeout: float) -> bool:
        try:
            message = listener.receive(timeout)
        except ValueError:
            self.health.lose("malformed messages left out of the recording")
            return True
        while self._reloads:
            self._transcriber.announce(self._launch[0], *self._reloads.popleft())
        if message:
            self._transcriber.take(*message)
        return message is not None
