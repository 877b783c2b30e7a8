"""Dates and times of day, as seconds. A date without a zone is taken as UTC."""

from __future__ import annotations

import re
from datetime import UTC, datetime

DAY = 86400

_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTHS = {name: number for number, name in enumerate(_MONTH_NAMES.split(), 1)}
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{4}|\d\d?|[a-z]{3,9})([-/. ]) ?(\d\d?|[a-z]{3,9})[-/., ] ?(\d{4}|\d\d?)(?:[T ,_]+(\d.*))?",
    re.IGNORECASE | re.ASCII,
)
_CLOCK = re.compile(
    r"(\d{1,5}):([0-5]\d)(?::([0-5]\d|60))?([.,]\d+)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


def is_date(text: str) -> bool:
    """Whether the text has the shape of a date, with or without a time."""
    match = _DATE.fullmatch(text)
    return bool(match and all(part.isdigit() or part[:3].lower() in _MONTHS for part in match.group(1, 3)))


def is_clock(text: str) -> bool:
    """Whether the text has the shape of a time of day."""
    return bool(_CLOCK.fullmatch(text))


def orders(text: str) -> list[str]:
    """The orders of day, month and year that a date's shape allows."""
    match = _DATE.fullmatch(text)
    if not match:
        return []
    first, gap, second, last = match.group(1, 2, 3, 4)
    if first.isalpha():
        return ["mdy"]
    if len(first) == 4:
        return ["ymd"]
    if second.isalpha() or gap == ".":
        return ["dmy"]
    return ["dmy", "mdy", "ymd"] if gap == "-" and len(last) < 4 else ["dmy", "mdy"]


def read_date(text: str, order: str) -> float:
    """Unix seconds. Raises ValueError if the text is no date in that order."""
    if order == "ymd" and text[4:5] == "-":
        try:
            return unix_seconds(datetime.fromisoformat(text))
        except ValueError:
            pass
    match = _DATE.fullmatch(text)
    if not match:
        raise ValueError(text)
    parts = dict(zip(order, match.group(1, 3, 4), strict=True))
    year = int(parts["y"])
    if len(parts["y"]) < 4:
        year += 2000 if year < 69 else 1900
    month = _MONTHS.get(parts["m"][:3].lower()) or int(parts["m"])
    midnight = datetime(year, month, int(parts["d"]), tzinfo=UTC).timestamp()
    return midnight + (read_clock(match[5], most_hours=24) if match[5] else 0.0)


def read_clock(text: str, *, minutes_first: bool = False, most_hours: int = 99999) -> float:
    """Seconds since midnight. `12:30` is hours and minutes; `12:30.5` is minutes and seconds."""
    match = _CLOCK.fullmatch(text)
    if not match:
        raise ValueError(text)
    hours, minutes, seconds = int(match[1]), int(match[2]), int(match[3] or 0)
    if not match[3] and (match[4] or minutes_first):
        hours, minutes, seconds = 0, hours, minutes
    if hours > (12 if match[5] else most_hours):
        raise ValueError(text)
    if match[5]:
        hours = hours % 12 + (12 if match[5] in "pP" else 0)
    zone = int(match[6] + "1") * (int(match[7]) * 3600 + int(match[8] or 0) * 60) if match[6] else 0
    fraction = float("0." + match[4][1:]) if match[4] else 0.0
    return hours * 3600 + minutes * 60 + seconds - zone + fraction


def unix_seconds(date_time: datetime) -> float:
    return (date_time if date_time.tzinfo else date_time.replace(tzinfo=UTC)).timestamp()


def format_for(text: str, order: str) -> str:
    """The --date-format that reads this all-number date in that order."""
    match = _DATE.fullmatch(text)
    assert match
    codes = {"d": "%d", "m": "%m", "y": "%Y" if len(match[4]) == 4 else "%y"}
    date = match[2].join(codes[part] for part in order)
    clock = _CLOCK.fullmatch(match[5] or "")
    if not clock:
        return date
    time = ("%I" if clock[5] else "%H") + ":%M" + (":%S" if clock[3] else "")
    time += (clock[4][0] + "%f" if clock[4] else "") + (" %p" if clock[5] else "")
    return date + text[match.end(4) : match.start(5)] + time + ("%z" if clock[6] else "")
