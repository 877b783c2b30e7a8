"""What a column's name means: which channel it is, or whether it is the time."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ...graphs.errors import InputError, listing, suggest
from .options import LogOptions
from .rows import quoted

_TRAILING_UNIT = re.compile(r"(?:\[([^\[\]]*)\]|\(([^()]*)\))$")
_GAPS = re.compile(r"[\s_]+")

_SPELLINGS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us μs usec micros microsecond microseconds",
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
}
_TIME_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_DATE = re.compile(r"date|datum|fecha")
_TIME = re.compile(
    r"(?:(?:unix|epoch|utc|local|elapsed|relative|test)_?)?(?:time|time_?stamp|date[_/-]?time)"
    r"(?:_utc|_unix|_of_day)?|zeit|uhrzeit|zeitstempel|tiempo|hora|heure"
)
_MAYBE_TIME = re.compile(r"t|ts|unix|epoch|elapsed|uptime|seconds|secs|millis|milliseconds|micros")
_NO, _ONLY_DATE, _MAYBE, _SURELY = range(4)


def fold(name: str) -> str:
    """A name without the differences that people do not mean: letter case, spaces and underscores."""
    return _GAPS.sub("_", unicodedata.normalize("NFKC", name).casefold().strip())


def split_unit(header: str) -> tuple[str, str]:
    """`T_tank [degC]` is `T_tank` and `degC`."""
    match = _TRAILING_UNIT.search(header)
    if not match:
        return header, ""
    return header[: match.start()].rstrip(" _\t\n"), (match[1] or match[2] or "").strip()


def time_unit(text: str) -> str | None:
    """The standard name of a unit of time, however it is spelt."""
    return _TIME_UNITS.get(fold(text.strip("[]() ")))


class Channels:
    """The names that the caller wants. None wants every column."""

    def __init__(self, names: Collection[str] | None, required: Collection[str]) -> None:
        self.everything = names is None
        self.required = list(required)
        self.names = dict.fromkeys([] if names is None else [*names, *required])
        self._folded: dict[str, list[str]] = {}
        for name in self.names:
            self._folded.setdefault(fold(name), []).append(name)

    def candidates(self, header: str) -> list[str]:
        """The channels that a header could be, by the closest kind of match."""
        if header in self.names:
            return [header]
        bare = split_unit(header)[0]
        if bare in self.names:
            return [bare]
        return self._folded.get(fold(header)) or self._folded.get(fold(bare), [])

    def match(self, headers: Sequence[str], time: Collection[int] = ()) -> dict[str, int]:
        """The index of each channel's column, in the order of the columns."""
        exact = self.names.keys() & headers
        found: dict[str, int] = {}
        for index, header in enumerate(headers):
            if not header or (index in time and header not in exact):
                continue
            if self.everything or header in exact:
                names = [header]
            else:
                names = [name for name in self.candidates(header) if name not in exact]
            if len(names) > 1:
                raise InputError(
                    f"the column {quoted(header)} could be any of the channels {listing(names)}",
                    "Spell it exactly as the channel.",
                )
            if names and found.setdefault(names[0], index) != index:
                first = found[names[0]]
                raise InputError(
                    f"columns {first + 1} ({quoted(headers[first])}) and {index + 1} ({quoted(header)}) "
                    f"are both {quoted(names[0])}",
                    "Rename or remove one of them.",
                )
        return found

    def check(self, found: Collection[str], unused: Sequence[str]) -> None:
        """Refuse a log that lacks a required channel, or has none at all."""
        spare = [name if name.isprintable() else ascii(name) for name in unused]
        missing = [name for name in self.required if name not in found]
        if missing:
            others = f" (nor for {listing(missing[1:])})" if missing[1:] else ""
            near = suggest(missing[0], spare)
            mend = f"{near} If so, rename that column." if near.endswith("?") else "Add it, or rename one."
            if spare and not near.endswith("?"):
                mend += f" Columns not in use: {listing(spare)}."
            raise InputError(f"there is no column for the channel '{missing[0]}'{others}", mend)
        if not found and self.everything:
            raise InputError("the log has no column of readings", "Add one, or check --delimiter.")
        if not found:
            raise InputError(
                f"no column is named after a channel; the log has: {listing(spare) or 'only time'}",
                f"Name the columns after the channels ({listing(self.names)}), or check --delimiter.",
            )


class NeedlessDt(InputError):
    """--dt was given for a log that has its own time."""


@dataclass(frozen=True)
class TimeColumn:
    """Where a row's time is: in one column, or in a column of dates and one of times of day."""

    index: int
    unit: str = ""
    date_index: int | None = None


def time_rank(header: str) -> int:
    """How likely a name is to be the time's. Zero if it is not."""
    name, unit = _time_parts(header)
    if _TIME.fullmatch(name):
        return _SURELY
    if name == "t":  # `T`, `T_min` and `t [degC]` are temperatures
        bracketed = split_unit(header)[1]
        return _MAYBE if time_unit(bracketed) or (header[0] == "t" and not bracketed) else _NO
    if _MAYBE_TIME.fullmatch(name) or (name == "temps" and time_unit(unit)):
        return _MAYBE
    return _ONLY_DATE if _DATE.fullmatch(name) else _NO


def _time_parts(header: str) -> tuple[str, str]:
    bare, unit = split_unit(header)
    name = fold(bare).strip("@_")
    suffix = re.fullmatch(r"(.+?)(?:_in_|_?/_?|_|(?<=time)|(?<=stamp))([^_/]+)", name)
    if not unit and suffix and suffix[2] in _TIME_UNITS:
        return suffix[1], suffix[2]
    return name, unit or _TIME_UNITS.get(name, "")


def find_time(headers: Sequence[str], options: LogOptions, channels: Channels) -> TimeColumn | None:
    """The time column that the options name, or else the one that the headers suggest."""
    ranks: dict[int, list[int]] = defaultdict(list)
    for index, header in enumerate(headers):
        rank = time_rank(header)
        ranks[rank if rank == _SURELY or not channels.candidates(header) else _NO].append(index)
    date = ranks[_ONLY_DATE][0] if len(ranks[_ONLY_DATE]) == 1 else None
    best = ranks[_SURELY] or ranks[_MAYBE] or ranks[_ONLY_DATE]
    if options.time_column:
        parts = [options.time_column] if options.time_column in headers else options.time_column.split("+", 1)
        *dates, index = (_named(part.strip(), headers) for part in parts)
        date = dates[0] if dates else date
    elif not best:
        return None
    elif options.dt is not None:
        raise NeedlessDt(
            f"--dt is for logs without time, but this one has the column {quoted(headers[best[0]])}",
            "Leave out --dt, or rename the column if it is not the time.",
        )
    else:
        plain = [index for index in best if fold(headers[index]) == "time"]
        if len(plain or best) > 1:
            raise InputError(
                f"more than one column could be the time: {listing(quoted(headers[i]) for i in best)}",
                "Choose one with --time-column.",
            )
        index = (plain or best)[0]
    return TimeColumn(index, _time_parts(headers[index])[1], None if date == index else date)


def _named(name: str, headers: Sequence[str]) -> int:
    index = Channels([name], ()).match(headers).get(name)
    if index is None:
        raise InputError(f"--time-column is '{name}', but there is no such column", suggest(name, headers))
    return index


def no_time() -> InputError:
    return InputError(
        "the log has no time column",
        "Give the seconds from one row to the next with --dt, or name the column with --time-column.",
    )
