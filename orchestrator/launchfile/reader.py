"""Reads a whole launch file: its top-level settings here, and each section in a module of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...graphs.errors import InputError
from ...nodes.intake.settings import Timing
from .channels import read_channels
from .description import SCHEMES, LaunchFile
from .document import read_document
from .node import Node
from .observers import SIMPLEST, read_observers
from .plant import read_plant
from .scenario import read_scenario
from .signals import Signals
from .text import check_text, read_text

FORMAT = 1


def _gate(node: Node) -> float:
    if (chance := node.not_negative()) >= 1:
        raise node.error(
            "`gate` is the chance that a healthy reading is rejected, so it must be below 1",
            "Write one such as 1e-9, or 0 for no gate.",
        )
    return chance


_SETTINGS: dict[str, Callable[[Node], Any]] = {
    "scheme": lambda node: node.choice(SCHEMES),
    "gate": _gate,
    "max_order": lambda node: node.whole(1),
    "processes": lambda node: node.whole(1),
}
_TIMING: dict[str, Callable[[Node], Any]] = {
    "clock": lambda node: node.choice(("samples", "wall")),
    "wait": Node.not_negative,
    "lateness": Node.not_negative,
    "stamp_on_arrival": lambda node: frozenset(node.names()),
}
_SECTIONS = ("plant", "sensors", "observers", "signals", "inputs", "scenario")


def load(path: str | Path) -> LaunchFile:
    """Read and check a launch file. Whatever is wrong with it raises `InputError`."""
    with _errors_in(str(path)):
        text = read_text(Path(path))
    return loads(text, str(path))


def loads(text: str, path: str = "") -> LaunchFile:
    """As `load`, for text. `path` is only for messages and the default name."""
    with _errors_in(path):
        text = text.removeprefix("\ufeff")
        check_text(text)
        return _read(read_document(text), text, path)


def _read(root: Node, text: str, path: str) -> LaunchFile:
    if not isinstance(root.value, dict):
        raise root.error(
            "this is not a launch file, which is YAML with the keys `plant` and `observers`",
            "Check the order of the arguments, and that each key has a colon and a space after it.",
        )
    # The format comes first: a newer file's new keys are not mistakes.
    if "format" in root.value and (version := root.value["format"].whole(1)) > FORMAT:
        raise root.value["format"].error(
            f"the file has format {version}, and this tiersense reads only format {FORMAT}",
            "Upgrade tiersense.",
        )
    fields = root.fields(
        ("format", "name", *_SECTIONS, *_SETTINGS, *_TIMING),
        "plant: {vertices: {tank: {capacitance: 9000}}}",
        needed=["plant"],
    )
    sections = {key: fields.get(key, Node("", root.line, key)) for key in _SECTIONS}
    signals = Signals(sections["signals"])
    plant = read_plant(sections["plant"], signals)
    channels = read_channels(sections["inputs"], sections["sensors"], plant, signals)
    if "observers" not in fields:
        raise root.error("`observers` is missing", f"To have the tree built for you, add `{SIMPLEST}`.")
    return LaunchFile(
        name=fields["name"].name() if "name" in fields else _printable(Path(path).stem) or "network",
        plant=plant,
        channels=channels,
        observers=read_observers(sections["observers"], plant),
        timing=Timing(**{key: read(fields[key]) for key, read in _TIMING.items() if key in fields}),
        scenario=read_scenario(sections["scenario"], channels, signals.used),
        path=path,
        text=text,
        **{key: read(fields[key]) for key, read in _SETTINGS.items() if key in fields},
    )


@contextmanager
def _errors_in(path: str) -> Iterator[None]:
    """Every error leaves through here, so none lacks its file or carries a terminal's control codes."""
    try:
        yield
    except InputError as error:
        problem, mend, file = map(_printable, (error.problem, error.mend, path))
        raise InputError(problem, mend, file=file, line=error.line) from None


def _printable(text: str) -> str:
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)
