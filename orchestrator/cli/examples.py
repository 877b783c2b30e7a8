"""The `examples` command."""

import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Annotated

import typer

from ...graphs.errors import InputError, suggest
from .common import layout
from .common.terminal import say


def examples(
    name: Annotated[
        str | None, typer.Argument(help="The example to copy. Without one, all are listed.")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the copy goes.")
    ] = Path(),
) -> None:
    """List the shipped examples, or copy one, with its Python files, to edit."""
    from .. import launchfile

    shipped = launchfile.examples()
    if name is None:
        return layout.show(_listing(shipped))
    if name not in shipped:
        raise InputError(f"there is no example '{name}'", suggest(name, shipped))
    file = shipped[name]
    named = (file.with_name(one) for one in re.findall(r"\b\w+\.py\b", file.read_text(encoding="utf-8")))
    files = [file, *dict.fromkeys(one for one in named if one.is_file())]
    for one in files:
        if (copy := output / one.name).exists() and copy.read_bytes() != one.read_bytes():
            raise InputError("the copy would overwrite this", "Give -o another folder.", file=str(copy))
    output.mkdir(parents=True, exist_ok=True)
    for one in files:
        (output / one.name).write_bytes(one.read_bytes())
    say("wrote " + " and ".join(str(output / one.name) for one in files))


def _listing(shipped: dict[str, Path]) -> Iterator[str]:
    """Each with the first sentence of its file."""
    width = max(map(len, shipped)) + 2
    for name, file in shipped.items():
        comments = takewhile(lambda line: line.startswith("#"), file.read_text(encoding="utf-8").splitlines())
        sentence = re.split(r"\.( (?!\d)|$)", " ".join(line.lstrip("# ") for line in comments))[0]
        yield from layout.paragraph(sentence, name.ljust(width), " " * width)
    yield ""
    yield "A command takes any of these names for a file. `tiersense examples NAME` copies."
