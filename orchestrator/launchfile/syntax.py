"""Says what a person most likely did when YAML fails, or reads their text otherwise than they meant."""

from __future__ import annotations

import re

from ...graphs.errors import InputError
from .node import YamlNode, shown
from .text import lines_of

PLACEHOLDER_MEND = "Placeholders such as ${NAME} and {{ NAME }} are not filled in. Write the value itself."
_CURLY_QUOTES = "\u2018\u2019\u201c\u201d\u201e"
_CURLY_MEND = 'Replace the curly quotes with straight ones ("), or leave them out.'
_SPACE_MEND = "Replace the non-breaking spaces with ordinary ones."
_SUSPECT = re.compile(f"^[{_CURLY_QUOTES}\xa0]|:\xa0|^-\xa0|\\$\\{{")

_BY_LINE = (
    (r"^[ -]*\t", "Indent with spaces: YAML does not allow tabs there."),
    (r"\$\{|\{\{", PLACEHOLDER_MEND),
    (f"[{_CURLY_QUOTES}]", _CURLY_MEND),
    ("\xa0", _SPACE_MEND),
    (r"^(<{7}|={7}|>{7})", "Resolve the merge conflict, and remove its markers."),
    (r"^\s*(//|;)", "Start a comment with #."),
    (r"^\s*```", "Remove the ``` lines, which belong to the page that this was copied from."),
    (r"[:,\[-] *[`@%*]", "Put the whole value in quotes, since it starts with a sign that YAML reserves."),
    (r"^\s*\w+(:[^\s:]| *=)", "Put a colon and a space after the key: `key: value`."),
)
_BY_PROBLEM = (
    ("nesting", "Look for brackets that are not closed."),
    ("quoted scalar", "Close the quotes. Inside double quotes, write a backslash twice."),
    ("flow", "Close each { and [, put commas between entries, and quote values that hold these signs."),
    ("expected ':'", "Put a colon and a space after the key: `key: value`."),
    ("mapping values", "Line the key up with its siblings, or quote a value that holds a colon."),
    ("tab", "Replace the tabs with spaces."),
)


def explain(error: Exception, text: str) -> InputError:
    lines = lines_of(text)
    problem, context = getattr(error, "problem", None) or "bad character", getattr(error, "context", "") or ""
    at, opened = getattr(error, "problem_mark", None), getattr(error, "context_mark", None)
    found = min(at.line if at else 0, len(lines) - 1)
    # YAML notices an open bracket or quote, or a missing colon, only on a later line.
    began = min(opened.line, found) if opened and re.search("flow|quoted|simple key", context) else found
    for index in (found, began, max(found - 1, 0)):
        code = re.sub(r"(^|\s)#.*", "", lines[index][:2000])
        for pattern, mend in _BY_LINE:
            if re.search(pattern, code):
                return InputError(f"this is not valid YAML: {problem}", mend, line=index + 1)
    mend = next(
        (mend for words, mend in _BY_PROBLEM if words in f"{context} {problem}"),
        "Check the indentation: keys of one level start in the same column, and so do a list's dashes.",
    )
    where = f" (noticed on line {found + 1})" if began != found else ""
    return InputError(f"this is not valid YAML: {problem}{where}", mend, line=began + 1)


def check_plain(node: YamlNode, text: str) -> None:
    """Refuse unquoted text that YAML would take as it stands, though the writer meant something else."""
    if found := _SUSPECT.search(text):
        mend = _SPACE_MEND if "\xa0" in found[0] else PLACEHOLDER_MEND if found[0] == "${" else _CURLY_MEND
        raise node.error(f"cannot use {shown(text)} as it stands", mend)


def check_split(before: YamlNode, key: str) -> None:
    """Inside braces a comma ends a value, and makes the rest of it a key with nothing after it."""
    if not isinstance(text := before.value, str):
        return
    if text.count("(") > text.count(")"):
        raise before.error(
            f"the comma after {shown(text)} ends the value of {shown(before.key)}",
            'Inside braces, put an expression with commas in quotes: {power: "max(a, b)"}.',
        )
    if text[-1:].isdigit() and key[:1].isdigit():
        raise before.error(
            f"the comma in {shown(f'{text},{key}')} ends the value of {shown(before.key)}",
            "Write decimals with a point, and thousands with no separator: 1234.5.",
        )
