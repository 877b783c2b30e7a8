"""One value of a YAML document, which knows its line and is read as the type that its key calls for.

YAML's own guesses at types are never used: they turn a vertex `no` into False and `1e-3` into text.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from ...graphs.errors import InputError, suggest
from ...graphs.expressions.syntax import MARK

MOST_NAME_CHARACTERS = 200  # Names are repeated in every estimate message, so long ones cost at each tick.
LARGEST = 1e50
"""Numbers lie between this and its inverse, or are zero, so that their squares and ratios stay finite."""

NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
NOT_FINITE = re.compile(r"[-+]?\.?(?:inf|infinity|nan)", re.IGNORECASE)
_NOTHING = ("", "~", "null", "Null", "NULL")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}

Word = TypeVar("Word", bound=str)


@dataclass(slots=True)
class YamlNode:
    value: str | list[YamlNode] | dict[str, YamlNode]
    line: int
    key: str = ""
    """The key that it stands under; for an entry of a list, the list's."""
    quoted: bool = False
    glued: bool = False
    """It follows a comma with no space between, as the second half of `0,5` does."""
    offset: int = -1
    """Where a scalar begins in the text. Its aliases and copies keep that."""

    def error(self, problem: str, mend: str) -> InputError:
        return InputError(problem, mend, line=self.line)

    @property
    def empty(self) -> bool:
        return not self.quoted and self.value in _NOTHING

    def entries(self, example: str) -> dict[str, YamlNode]:
        """A map whose keys are names of the user's choice."""
        entries = self._map(example)
        for name, node in entries.items():
            _check_name(name, node)
        return entries

    def fields(self, known: Collection[str], example: str, needed: Iterable[str] = ()) -> dict[str, YamlNode]:
        """A map whose keys are ours."""
        fields = self._map(example)
        for key, node in fields.items():
            if key not in known:
                glued = ":" in key and key.partition(":")[0] in known
                mend = "Put a space after the colon." if glued else suggest(key[:80], known)
                raise node.error(f"unknown key {shown(key)} in {self._label}", mend)
        for key in needed:
            if key not in fields:
                raise self.error(f"'{key}' is missing in {self._label}", f"Add it, as in `{example}`.")
        return fields

    def items(self, example: str) -> list[YamlNode]:
        if isinstance(self.value, list):
            return self.value
        if self.empty:
            return []
        raise self._not("a list", f"Write it as in `{example}`.")

    def text(self, wanted: str = "text") -> str:
        if not isinstance(self.value, str):
            raise self._not(wanted, "Give one value, in quotes if it holds brackets, a comma or a colon.")
        return self.value

    def name(self) -> str:
        name = self.text("a name")
        _check_name(name, self)
        return name

    def names(self) -> dict[str, YamlNode]:
        """A list of names, each once, with the place where it stands."""
        names: dict[str, YamlNode] = {}
        for item in self.items(f"{self.key}: [a, b]"):
            if (first := names.setdefault(item.name(), item)) is not item:
                raise item.error(
                    f"'{item.value}' is listed twice in {self._label}, first on line {first.line}",
                    "Remove one of them.",
                )
        return names

    def choice(self, words: Collection[Word]) -> Word:
        text = self.text("one word")
        for word in words:
            if word == text:
                return word
        raise self.error(f"{self._label} cannot be {shown(text)}", suggest(text[:80], words))

    def flag(self) -> bool:
        truth = _TRUTH.get(self.text("true or false").lower())
        if truth is None:
            raise self._not("true or false", f"Write `{self.key}: true` or `{self.key}: false`.")
        return truth

    def number(self) -> float:
        text = self.text("a number").strip()
        text = text[1:] if MARK.fullmatch(text) else text
        if not NUMBER.fullmatch(text):
            wanted = "a finite number" if NOT_FINITE.fullmatch(text) else "a number"
            raise self._not(wanted, number_mend(text) or "Write one such as 2, 0.5 or 1e-3.")
        return self.in_range(float(text))

    def in_range(self, number: float) -> float:
        if number and not 1 / LARGEST <= abs(number) <= LARGEST:
            raise self.error(
                f"{self._label} is too {'large' if abs(number) > 1 else 'small'} to compute with",
                f"Keep its size between {1 / LARGEST:g} and {LARGEST:g}.",
            )
        return number

    def positive(self) -> float:
        if (number := self.number()) <= 0:
            raise self._not("above zero", "Give a positive number.")
        return number

    def not_negative(self) -> float:
        if (number := self.number()) < 0:
            raise self._not("zero or more", "Remove the minus sign.")
        return number

    def whole(self, least: int) -> int:
        number = self.number()
        if number < least or number != math.floor(number):
            raise self._not(f"a whole number from {least} up", f"Write one such as {least + 1}.")
        if number >= 2**53:
            raise self.error(f"{self._label} is too large", "Use at most 15 digits.")
        return int(number)

    def numbers(self, example: str) -> list[YamlNode]:
        """The entries of a list of numbers. `[1,10,60]` is fine, but `[0, 0,5]` has a decimal comma."""
        items = self.items(example)
        glued = [item for item in items[1:] if item.glued and isinstance(item.value, str)]
        if glued and (len(glued) < len(items) - 1 or any(re.match(r"0\d", item.text()) for item in glued)):
            raise glued[0].error(
                f"a comma in {self._label} may be a decimal comma",
                "Write decimals with a point, and put a space after each comma between numbers.",
            )
        return items

    def plain(self) -> Any:
        """For an option whose type only its class knows. Quotes keep text from being read as a number."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, list):
            items = (
                self.value
                if any(not NUMBER.fullmatch(str(one.value)) for one in self.value)
                else self.numbers("")
            )
            return [item.plain() for item in items]
        if self.quoted or self.empty:
            return self.value if self.quoted else None
        if MARK.fullmatch(self.value):
            return self.number()
        if NUMBER.fullmatch(self.value):
            return int(self.value) if re.fullmatch(r"[-+]?[0-9_]{1,18}", self.value) else self.number()
        if re.fullmatch(r"[-+]?\.?inf", self.value):
            return float(self.value.replace(".", ""))
        return {"true": True, "false": False}.get(self.value.lower(), self.value)

    @property
    def _label(self) -> str:
        return shown(self.key) if self.key else "the file"

    def _map(self, example: str) -> dict[str, YamlNode]:
        if isinstance(self.value, dict):
            return self.value
        if self.empty:
            return {}
        glued = isinstance(self.value, str) and re.match(r"\w+(:\S| *=)", self.value)
        advice = "Put a colon and a space after each key" if glued else "Write it"
        raise self._not("keys with values", f"{advice} as in `{example}`.")

    def _not(self, wanted: str, mend: str) -> InputError:
        if isinstance(self.value, str):
            found = shown(self.value) if self.value else "nothing"
        else:
            found = "a list" if isinstance(self.value, list) else "keys with values"
        return self.error(f"{self._label} must be {wanted}, but is {found}", mend)


def shown(text: str) -> str:
    """Text from the file, made short for a message."""
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def number_mend(text: str) -> str:
    """How to mend text that a person would take for a number; empty if it is not like one."""
    if re.search(r"\+-|\+/-|±", text):
        return "Write a tolerance as in `60 +- 10%`. Only the plant's and the models' values can have one."
    if re.search("[\u2212\u2013\u2014]", text):
        return "Write the minus sign as a plain hyphen: -."
    if re.fullmatch(r"[-+]?\d[\d.]*[,' \xa0\u202f]\d[\d.,' \xa0\u202f]*([eE][-+]?\d+)?", text):
        return "Write decimals with a point, and thousands with no separator: 1234.5."
    if re.fullmatch(r"\d+(:\d+)+", text):
        return "Write times in seconds: 90, not 1:30."
    if re.fullmatch(r"[-+]?[\d.]+ *([^\W\d]|[%°])[\w/°]*", text):
        return "Leave out the unit (times are in seconds), or write a product with *."
    return ""


def _check_name(name: str, node: YamlNode) -> None:
    if not name:
        raise node.error("a name is missing" + (f" in '{node.key}'" if node.key else ""), "Write one.")
    if len(name) > MOST_NAME_CHARACTERS:
        raise node.error(f"the name {shown(name)} is over {MOST_NAME_CHARACTERS} characters", "Shorten it.")
    if not name.isprintable():
        raise node.error(f"the name {shown(name)} holds an invisible character", "Type it again.")
    if name != name.strip():
        raise node.error(f"the name {shown(name)} starts or ends with a space", "Remove the space.")
