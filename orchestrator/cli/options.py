"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from ...nodes.bus.sockets import DEFAULT_BUS

__all__ = ["DEFAULT_BUS"]

File = Annotated[
    str,
    typer.Argument(metavar="FILE", help="A launch file, a recording, or the name of an example such as rig."),
]
Bus = Annotated[
    str, typer.Option(metavar="ADDRESS", help="The network's address. It also takes the next port.")
]
KeyFolder = Annotated[
    Path | None,
    typer.Option("--keys", metavar="FOLDER", help="This machine's CURVE keys; by default TIERSENSE_KEYS."),
]
Insecure = Annotated[bool, typer.Option("--insecure", help="Go beyond loopback without keys.")]
Scheme = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="hierarchy, aggregate, centralized or decentralized; by default the file's."
    ),
]
Processes = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Pack the observers into N processes.")
]
Duration = Annotated[
    float | None, typer.Option(metavar="S", help="Seconds to simulate; by default the scenario's.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The random seed; by default the scenario's.")]


def _log_option(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Reading the log")


Dt = Annotated[float | None, _log_option("S", "Seconds between rows, for a log without time.")]
TimeColumn = Annotated[str | None, _log_option("NAME", "The column that holds the time.")]
TimeUnit = Annotated[str | None, _log_option("UNIT", "s, ms, us, ns, min or h.")]
DateFormat = Annotated[str | None, _log_option("PATTERN", "A strptime pattern, or excel.")]
Encoding = Annotated[str | None, _log_option("NAME", "Such as cp1251.")]
Delimiter = Annotated[str | None, _log_option("C", "One character, tab or space.")]
Decimal = Annotated[str | None, _log_option("C", "The decimal mark: . or ,")]
Run = Annotated[int | None, _log_option("N", "Which run of a recording.")]
