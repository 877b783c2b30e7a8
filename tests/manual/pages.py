"""The manual's pages, as fenced blocks with the comments above them. CONTRIBUTING.md explains those."""

import re
import shlex
from dataclasses import dataclass

import yaml

from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKS = {
    "save",
    "into",
    "without",
    "part-of",
    "first",
    "add",
    "prints",
    "output",
    "endless",
    "shell",
    "skip",
    "recipe",
}
FENCED = re.compile(r"((?:^<!--.*-->\n)*)^```(.*)\n((?s:.*?))^```$", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    place: str
    language: str
    text: str
    marks: list[tuple[str, str]]

    def all(self, mark):
        return [value for name, value in self.marks if name == mark]

    def one(self, mark):
        """Its value, or None. A mark without a value gives empty text."""
        return next(iter(self.all(mark)), None)

    def commands(self):
        lines = (shlex.split(line, comments=True) for line in self.text.replace("\\\n", " ").splitlines())
        return [words for words in lines if words]


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(
            f"{page.name}:{len(text[: found.start(3)].splitlines())}",
            found[2],
            found[3],
            re.findall(r"<!-- *([^: ]*):? *(.*?) *-->", found[1]),
        )
        for found in FENCED.finditer(text)
    ]


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def merged(base, fragment, at="", without=()):
    """Maps merge and lists add up. It works on YAML's nodes, so that each value stays as it was written."""
    root = target = yaml.compose(base)
    for key in filter(None, at.split(".")):
        target = _entries(target)[key]
    target.value = [(key, value) for key, value in target.value if key.value not in without]
    _merge(target, yaml.compose(fragment))
    return yaml.serialize(root)


def _entries(node):
    return {key.value: value for key, value in node.value}


def _merge(old, new):
    if isinstance(old, yaml.SequenceNode) and isinstance(new, yaml.SequenceNode):
        old.value += new.value
    elif isinstance(old, yaml.MappingNode) and isinstance(new, yaml.MappingNode):
        had, added = _entries(old), _entries(new)
        old.value = [
            (key, _merge(value, added[key.value]) if key.value in added else value)
            for key, value in old.value
        ]
        old.value += [(key, value) for key, value in new.value if key.value not in had]
    else:
        return new
    return old


def is_excerpt(part, whole):
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(key in whole and is_excerpt(value, whole[key]) for key, value in part.items())
    if isinstance(part, list) and isinstance(whole, list):
        return all(item in whole for item in part)
    return part == whole
