"""The manual's links lead somewhere, its flags exist, and no example escapes the tests."""

import re

import pytest
from manual.pages import MARKS, PAGES, blocks, prose
from manual.reader import CLI

from support import ROOT
from tiersense.nodes.core.status import WORDS
from tiersense.orchestrator.launchfile import examples
from tiersense.orchestrator.monitor.formats import MEANINGS

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_every_block_is_run_or_says_why_not(page):
    """test_examples.py runs all that passes here, but for what has `skip` or `recipe`."""
    stray = re.findall(r"^ *(?:```|~~~|<!--).*|(?<=\n\n) {4}.*", prose(page), re.MULTILINE)
    assert not stray, "code goes in a fence at the margin, and comments just above one"
    for block in blocks(page):
        assert {name for name, _ in block.marks} <= MARKS, f"{block.place}: an unknown comment"
        assert block.one("skip") != "", f"{block.place}: say why it is skipped"
        if block.one("recipe"):
            assert page.name == "CONTRIBUTING.md", f"{block.place}: nothing applies this recipe"
        elif block.language == "text":
            assert not re.search(r"^(tiersense|python) ", block.text, re.MULTILINE), f"{block.place} is `sh`"
        elif not block.one("skip"):
            assert block.language in ("sh", "python", "yaml"), f"{block.place}: name its language, or skip it"


@each_page
def test_every_flag_and_script_in_the_text_exists(page):
    flags = {
        name: {flag for one in command.params for flag in (*one.opts, *one.secondary_opts)}
        for name, command in CLI.commands.items()
    }
    scripts = "".join(
        file.read_text() for folder in ("launch", "benchmarks") for file in (ROOT / folder).glob("*.py")
    )
    anywhere = set(re.findall(r"--[a-z][a-z-]*", scripts)).union(*flags.values())
    for code in re.findall(r"`([^`]+)`", prose(page)):
        first, *rest = code.removeprefix("tiersense ").split() or [""]
        if first in flags or first.startswith("--"):
            named = {word for word in (first, *rest) if re.fullmatch(r"--?[a-z][a-z-]*", word)}
            assert named <= flags.get(first, anywhere), code
        for path in re.findall(r"\b(?:benchmarks|launch|graphs|nodes|tests)/[\w/-]+\.\w+", code):
            assert (ROOT / path).exists() or f"recipe: {path}" in page.read_text(), path


def test_every_example_is_listed():
    listed = prose(ROOT / "docs" / "commands.md").split("## Examples")[1].split("\n## ")[0]
    assert not [name for name in examples() if f"`{name}`" not in listed]


@each_page
def test_every_link_has_its_file_and_heading(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], file


def test_every_status_is_explained_in_the_manual_and_the_monitor():
    statuses = (ROOT / "docs" / "operations.md").read_text().split("## Failures")[0]
    explained = re.findall(r"^\| `([a-z-]+)` \|", statuses, re.MULTILINE)
    assert explained[: len(WORDS)] == WORDS
    assert sorted(explained) == sorted(MEANINGS)
