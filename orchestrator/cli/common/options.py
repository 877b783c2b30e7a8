"""Arguments that several commands share."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from ....nodes.bus.sockets import DEFAULT_BUS
from ...logs import LogOptions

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
Smooth = Annotated[bool, typer.Option("--smooth", help="Use later readings too. It needs a temporary file.")]
PlannedInputs = Annotated[
    str | None, typer.Option(metavar="PLAN.csv", help="Planned inputs, on the log's clock. The others hold.")
]
AllowMissing = Annotated[
    bool, typer.Option("--allow-missing", help="Go on without the sensors that the log has no column for.")
]
Duration = Annotated[
    float | None, typer.Option(metavar="S", help="Seconds to simulate; by default the scenario's.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The random seed; by default the scenario's.")]


_LOG_OPTIONS = {
    "dt": (float, "S", "Seconds between rows, for a log without time."),
    "time_column": (str, "NAME", "The column that holds the time."),
    "time_unit": (str, "UNIT", "s, ms, us, ns, min or h."),
    "date_format": (str, "PATTERN", "A strptime pattern, or excel."),
    "encoding": (str, "NAME", "Such as cp1251."),
    "delimiter": (str, "C", "One character, tab or space."),
    "decimal": (str, "C", "The decimal mark: . or ,"),
    "run": (int, "N", "Which run of a recording."),
}


def reads_log(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options for reading a log. It gets them together, as its argument `how`."""

    @wraps(command)
    def with_options(*positional: Any, **arguments: Any) -> None:
        how = LogOptions(**{name: arguments.pop(name, None) for name in _LOG_OPTIONS})
        command(*positional, **arguments, how=how)

    parameters = [one for one in signature(command).parameters.values() if one.name != "how"]
    for name, (kind, metavar, text) in _LOG_OPTIONS.items():
        option = typer.Option(metavar=metavar, help=text, rich_help_panel="Reading the log")
        annotation: Any = Annotated[kind | None, option]
        parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    with_options.__annotations__ = {one.name: one.annotation for one in parameters}
    with_options.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return with_options
