"""What every log format yields."""

from typing import NamedTuple


class Row(NamedTuple):
    """The readings of one moment."""

    t: float | None
    values: dict[str, float | str]
