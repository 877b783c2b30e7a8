"""Numbers with a decimal point or a decimal comma.

Most cells can be read in only one way: `12,5`, `0.088`, `1.234,5`. Only the likes of `1,234` and `1.234` are
ambiguous, and the rest of the log shows what their mark is for.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...graphs.errors import InputError
from .rows import Values, quoted

_OTHER = {".": ",", ",": "."}
_PLAIN = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_TYPOGRAPHY.update({code + 0xFEE0: chr(code) for code in b"0123456789+-.,"})  # full-width forms


def _tidy(cell: str) -> str:
    return cell.strip() if cell.isascii() else cell.translate(_TYPOGRAPHY).strip()


def is_number(cell: str) -> bool:
    text = _tidy(cell)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


class Numbers:
    """Reads the cells of one table, once it has been shown them with `observe`."""

    def __init__(self, delimiter: str, decimal: str | None) -> None:
        self._delimiter = delimiter
        self._given = decimal
        self._is_decimal = {decimal: True, _OTHER[decimal]: False} if decimal else {}
        self._point_is_plain = decimal != ","
        self.ambiguous: dict[str, tuple[int, str]] = {}  # by mark: the first ambiguous line and cell

    def observe(self, cells: Sequence[str], line: int) -> None:
        """Learn what the point and the comma are used for."""
        joined = "".join(cells)
        unknown = [mark for mark in ".," if mark not in self._is_decimal and mark in joined]
        for cell in cells if unknown else ():
            if unknown[0] not in cell and unknown[-1] not in cell:
                continue
            text = _tidy(cell)
            if match := _AMBIGUOUS.fullmatch(text):
                self.ambiguous.setdefault(match[1], (line, text))
            elif match := _GROUPED.fullmatch(text):
                self._is_decimal.setdefault(match[1], False)
                if match[2]:
                    self._is_decimal.setdefault(match[2], True)
            elif _PLAIN.fullmatch(text):
                self._is_decimal.setdefault("," if "," in text else ".", True)
        if unknown:
            self._point_is_plain = self._role(".") is True

    def assumed(self, mark: str) -> bool:
        """Whether no cell showed what this mark is for."""
        return mark not in self._is_decimal

    def _role(self, mark: str) -> bool | None:
        """True for a decimal mark, False for a thousands mark, and None if the log does not tell."""
        if mark in self._is_decimal:
            return self._is_decimal[mark]
        other = _OTHER[mark]
        if self._is_decimal.get(other) is False:
            return True
        if mark == self._delimiter and self._is_decimal.get(other):
            return False
        if other in self._is_decimal or other in self.ambiguous:
            return None
        return True if mark == "." or self._delimiter == ";" else None

    def row(self, names: Sequence[str], cells: Sequence[str]) -> Values:
        """The cells by name, without the empty ones."""
        plain: Sequence[str] | None = cells
        if not self._point_is_plain:
            joined = "\0".join(cells)
            commas_only = "." not in joined and self._role(",")
            plain = joined.replace(",", ".").split("\0") if commas_only else None
        if plain is not None:
            try:
                return dict(zip(names, map(float, plain), strict=True))
            except ValueError:
                pass
        filled = ((name, cell) for name, cell in zip(names, cells, strict=True) if cell.strip())
        return {name: self.read(cell) for name, cell in filled}

    def read(self, cell: str) -> float | str:
        """The cell's number, or else its text."""
        if self._point_is_plain or "." not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        text = _tidy(cell)
        if match := _AMBIGUOUS.fullmatch(text):
            role = self._role(match[1])
            if role is None:
                raise InputError(
                    f"{quoted(text)} could be {text.replace(',', '.')} or {text.replace(match[1], '')}",
                    "Say which mark is the decimal one: --decimal , or --decimal .",
                )
            return float(text.replace(match[1], "." if role else ""))
        if match := _GROUPED.fullmatch(text):
            text = text.replace(match[1], "")
        if _PLAIN.fullmatch(text) and not (self._given == "." and "," in text):
            return float(text.replace(",", "."))
        return cell.strip()
