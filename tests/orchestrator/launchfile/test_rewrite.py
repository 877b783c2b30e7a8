"""Writing an explicit tree into a launch file."""

import json
from dataclasses import replace

import pytest
import yaml

from support import ROOT
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.launchfile import Branch, load, loads, with_observers

PLANT = "plant: {vertices: {a: {capacitance: 1}}}  # 20 °C \U0001f321\n"
LEAF = Branch("only", 2.0, ["a"])


def without_lines(branch):
    return replace(branch, line=None, children=[without_lines(child) for child in branch.children])


def test_a_tree_with_every_key_loads_back():
    launch = load(ROOT / "tests/samples/launch-1.yaml")
    written = with_observers(launch, launch.observers)
    assert without_lines(loads(written).observers) == without_lines(launch.observers)
    assert written.count("host:") == 2


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "section",
    [
        "observers: {auto: {periods: [1]}}",
        "observers:\n  auto:\n    periods:\n    - 1",
        "observers:\n  auto:\n    periods: [1]\n    aggregation: >-\n      spectral",
    ],
)
@pytest.mark.parametrize("after", ["", "\n\n# The next section.\nwait:   3\n"])
def test_everything_outside_the_section_stays(section, after, newline):
    before = PLANT + "# The tree.\n"
    written = with_observers(loads((before + section + after).replace("\n", newline)), LEAF)
    expected = before + "observers:\n  only:\n    period: 2\n    vertices: [a]" + after
    assert written == expected.replace("\n", newline)


def test_odd_names_load_back_from_a_file_in_json():
    names = [
        "no",
        "007",
        "a, b",
        "x: y",
        "#1",
        "<<",
        "*",
        "'",
        '"',
        "\\",
        "Küche",
        "\U0001f321",
        "${x}",
        "a-",
    ]
    names += [f"vertex{index}" for index in range(40)]
    document = {
        "plant": {"vertices": {name: {"capacitance": 1} for name in names}},
        "observers": {"auto": {"periods": [1]}},
        "wait": 3,
    }
    leaves = [Branch("null", 1e-5, names[:5], overlap=names[5:]), Branch("[", 1e-5, names[5:], overlap=[])]
    tree = Branch("auto", 0.1, children=leaves, groups={"<<": ["<<"], "on": names[:3]})
    quoted = json.dumps(document, ensure_ascii=False)
    for source in (
        quoted,
        "\n".join(f"{key}: {json.dumps(document[key], ensure_ascii=False)}" for key in document),
    ):
        written = with_observers(loads(source), tree)
        assert without_lines(loads(written).observers) == tree
        assert yaml.safe_load(written)["observers"]["auto"]["children"]["null"]["vertices"] == names[:5]


def test_an_anchor_that_would_be_lost_is_an_error():
    launch = loads(PLANT + "observers: {auto: {periods: [&tick 1]}}\nwait: *tick\n")
    with pytest.raises(InputError, match="anchor"):
        with_observers(launch, LEAF)
