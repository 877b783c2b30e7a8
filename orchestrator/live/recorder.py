"""Records a running network's public messages to an MCAP file. See docs/recording.md."""

from __future__ import annotations

import os
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Self

from ...graphs.errors import InputError, printable
from ...nodes.bus import wire
from ...nodes.bus.listener import QUEUE, Listener
from ..logs.losses import Gaps, Losses
from ..logs.mcap_writer import McapWriter
from ..logs.messages import split_sample

FLUSH_EVERY = 0.4  # Seconds of messages that a killed recorder loses. Smaller chunks would compress worse.
SYNC_EVERY = 0.8  # Likewise for a power cut. It is every second flush, since a sync waits for the disk.
IN_FLIGHT = 0.2  # Seconds for which the end waits for messages still on their way. It delays every exit.

_TOPICS = (wire.ALARMS, wire.ESTIMATES, wire.NETWORK, wire.SAMPLES)
_Message = tuple[bytes, dict[str, Any]]


class Recorder:
    """Records from `with` to its end, in a thread. Constructing one checks the path and writes nothing.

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
    ) -> None:
        self.path = Path(path)
        self.recorded = 0
        _check_path(str(path), launch_path)
        self._bus, self._keys, self._timeout = bus, keys, timeout
        self._launch = printable(Path(launch_path).name, 255), launch_text
        self._report = report
        self._losses = Losses(self._say)
        self._gaps = Gaps()
        self._description: dict[str, Any] | None = None
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        listener = Listener(self._bus, [*_TOPICS, wire.STATUS], keys=self._keys)
        try:
            early = self._confirm_subscriptions(listener)
            if writer := self._create():
                self._thread = threading.Thread(
                    target=self._run, args=(listener, writer, early), name="recorder", daemon=True
                )
                self._thread.start()
        finally:
            if not self._thread:
                listener.close()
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
                return early
            early.append(message)
        raise listener.handshake.no_network()

    def _create(self) -> McapWriter | None:
        try:
            return McapWriter(self.path, *self._launch)
        except FileExistsError:
            raise _exists(str(self.path)) from None
        except OSError as error:
            self._fail(error)
            return None

    def _run(self, listener: Listener, writer: McapWriter, early: list[_Message]) -> None:
        try:
            with listener, closing(writer):
                for message in early:
                    self._write(writer, *message)
                self._follow(listener, writer)
                self._drain(listener, writer)
                writer.finish()
        except Exception as error:  # whatever it is, estimation must go on and the user must hear
            self._fail(error)
        self._losses.tell(everything=True)

    def _follow(self, listener: Listener, writer: McapWriter) -> None:
        flushed = synced = time.monotonic()
        while not self._stop.is_set():
            self._take(listener, writer, min(0.1, flushed + FLUSH_EVERY - time.monotonic()))
            now = time.monotonic()
            if now - flushed >= FLUSH_EVERY:
                flushed = now
                writer.flush()
                self._losses.tell()
                if now - synced >= SYNC_EVERY:
                    synced = now
                    writer.sync()

    def _drain(self, listener: Listener, writer: McapWriter) -> None:
        deadline = time.monotonic() + IN_FLIGHT
        for _ in range(3 * QUEUE):  # bounded, in case the bus outruns us for ever
            if not self._take(listener, writer, deadline - time.monotonic()):
                return

    def _take(self, listener: Listener, writer: McapWriter, timeout: float) -> bool:
        try:
            message = listener.receive(timeout)
        except ValueError:
            self._losses.add("malformed messages left out of the recording")
            return True
        if message:
            self._write(writer, *message)
        return message is not None

    def _write(self, writer: McapWriter, topic: bytes, body: dict[str, Any]) -> None:
        name = topic.decode(errors="replace")
        try:
            if topic.startswith(wire.SAMPLES):
                self._losses.add("samples missing from the recording", self._gaps.sample(body["seq"]))
                body = split_sample(body)
            elif topic.startswith(wire.ESTIMATES):
                missed = self._gaps.estimate(topic, body["seq"])
                self._losses.add("estimates missing from the recording", missed, printable(name))
            elif topic == wire.NETWORK:
                description = {**body, "latest": None}
                if description == self._description:  # it is sent again for each new subscriber
                    return
                self._description = description
            writer.add(name, body)
            self.recorded += 1
        except (KeyError, TypeError, AttributeError, RecursionError):
            self._losses.add("malformed messages left out of the recording", 1, printable(name))

    def _say(self, text: str) -> None:
        with suppress(OSError):  # a closed terminal must not end the recording
            self._report(text)

    def _fail(self, error: Exception) -> None:
        cause = error.strerror if isinstance(error, OSError) else repr(error)
        self._say(
            f"{self.path}: recording has stopped ({cause}). What was written can be read, and estimation "
            "goes on. To record again, make room and launch anew."
        )


def _check_path(name: str, launch_path: str | Path) -> None:
    if os.path.exists(name) and os.path.exists(launch_path) and os.path.samefile(name, launch_path):
        raise InputError("the recording would overwrite the launch file", "Choose another name.", file=name)
    if name == "-" or not os.path.basename(name) or os.path.isdir(name):
        raise InputError("a recording needs a file of its own", "Give a name such as run.mcap.", file=name)
    try:
        try:
            os.lstat(name)
        except FileNotFoundError:
            tempfile.TemporaryFile(dir=Path(name).parent).close()
            return
    except FileNotFoundError:
        raise InputError("the folder does not exist", "Create it, or choose another.", file=name) from None
    except OSError as error:
        raise InputError(
            f"cannot write the recording ({error.strerror})", "Choose a place you can write to.", file=name
        ) from None
    raise _exists(name)


def _exists(name: str) -> InputError:
    return InputError(
        "the file exists, and a recording never replaces one",
        "Choose another name, or move that file away.",
        file=name,
    )
