"""What a user can tell us about a log when detection is not enough."""

from __future__ import annotations

from dataclasses import dataclass

from ...graphs.errors import InputError, listing

TIME_UNITS = ("s", "ms", "us", "ns", "min", "h")


@dataclass(frozen=True)
class LogOptions:
    """How to read a log. None means detect. Each field is the command-line flag of the same name."""

    dt: float | None = None
    time_column: str | None = None
    time_unit: str | None = None
    date_format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    run: int | None = None

    def __post_init__(self) -> None:
        if self.dt is not None and not 1e-9 <= self.dt <= 1e9:
            raise InputError(
                f"--dt is {self.dt:g}",
                "Give the seconds from one row to the next, above 0: from 1e-9 to 1e9.",
            )
        if self.dt is not None and (self.time_column or self.time_unit or self.date_format):
            raise InputError(
                "--dt is for logs without time, but the other options describe a time column",
                "Leave out either --dt, or --time-column, --time-unit and --date-format.",
            )
        if self.time_unit is not None and self.time_unit not in TIME_UNITS:
            raise InputError(f"--time-unit is '{self.time_unit}'", f"Use one of: {listing(TIME_UNITS)}.")
        if self.time_unit and self.date_format:
            raise InputError("--time-unit is for numbers and --date-format for dates", "Give only one.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is '{self.decimal}'", "Use '.' or ','.")
        if self.delimiter is not None:
            delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n':
                raise InputError(f"--delimiter is {delimiter!r}", "Use one character, 'tab' or 'space'.")
            object.__setattr__(self, "delimiter", delimiter)
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding is '{self.encoding}', which is not a known text encoding",
                    "Use a name such as utf-8, utf-16, cp1252 or shift_jis.",
                ) from None
