"""Every mistake gets its file, its line and a mend."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import ROOT
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.launchfile import load, loads, plant, text

SAMPLE = (ROOT / "tests/samples/launch-1.yaml").read_text(encoding="utf-8")
SMALL = "plant: {vertices: {a: {capacitance: 1}}}\n"

# Text of the sample, what replaces it, and words of the message. The error is on the replaced line.
MISTAKES = [
    ("  seed: 7", "  publishers: {a/b: [T_tank]}", "ends a topic"),
    ("  seed: 7", "  publishers: {bench: [T_tnak]}", "Did you mean 'T_tank'"),
    ("  seed: 7", "  publishers: {bench: [flow], desk: [flow]}", "sent by both 'bench' and 'desk'"),
    ("format: 1\n", "format: 2\nnovelty: 1\n", "Upgrade"),
    ("scheme: aggregate", "schema: aggregate", "Did you mean 'scheme'"),
    ("scheme: aggregate", "scheme: centralised", "Did you mean 'centralized'"),
    ("wait: 0.5", "name: again", "lines 3 and 6"),
    ("wait: 0.5", "wait: 1:30", "in seconds"),
    ("wait: 0.5", "wait: 0,5", "with a point"),
    ("wait: 0.5", "wait: 500 ms", "Leave out the unit"),
    ("wait: 0.5", "wait: ${WAIT}", "not filled in"),
    ("wait: 0.5", "wait: {{ wait }}", "not filled in"),
    ("wait: 0.5", "wait:0.5", "a space after"),
    ("wait: 0.5", "wait: *long", "&long"),
    ("wait: 0.5", "wait: &self [*self]", "&self"),
    ("wait: 0.5", "wait: !!python/name:math.pi", "!!python"),
    ("wait: 0.5", "wait: \x1b[2J", "U+001B"),
    ("wait: 0.5", "---\nwait: 0.5", "second YAML document"),
    ("name: sample", "name: \u201csample\u201d", "curly quotes"),
    ("name: sample", 'name: "sample', "Close the quotes"),
    ("name: sample", 'name: "a\\e[2J"', "'a\\x1b[2J'"),
    ("gate: 1e-6", "gate: 3", "chance"),
    ("processes: 2", "processes: 1.5", "whole number"),
    ("  heat: 2 * squared", "\theat: 2 * squared", "Indent with spaces"),
    ("  heat: 2 * squared", "\xa0\xa0heat: 2 * squared", "non-breaking"),
    ("heat: 2 * squared", "heat: 2 * heat", "depends on itself"),
    ("heat: 2 * squared", "heat: 2 * * squared", "cannot read the expression"),
    ("  squared: amps^2", "  T_tank: 1\n  squared: amps^2", "both a signal and a sensor"),
    ("capacitance: 600.5", "capacitance: 600,5", "with a point"),
    ("capacitance: 600.5", "capacitance: ${C}", "not filled in"),
    ("capacitance: 600.5", "capacitance:600.5", "a space after"),
    ("capacitance: 600.5}", "capacitance: 600.5", "Close each"),
    ("capacitance: 600.5", "capacitance: 3 - 3", "above zero"),
    ("capacitance: 600.5", "capacitance: inf", "finite"),
    ("capacitance: 600.5", "capacitance: .nan", "finite"),
    ("capacitance: 600.5", "capacitance: 1e999", "too large"),
    ("capacitance: 600.5", "capacitance: null", "has no value"),
    ("initial_std: 1,", "initial_std: -1,", "zero or more"),
    ("initial: 20", "initial: \u221220", "plain hyphen"),
    ("    pipe:\n", "    time:\n", "clash"),
    ("    pipe:\n", "    tank.std:\n", "clash"),
    ("air: {value", "tank: {value", "both a vertex and a sink"),
    ("value: T_air", "value: T_wall", "validation sensor"),
    ("into: plate", "into: air", "is a sink"),
    ("power: heat", "power: max(heat, 0)", "in quotes"),
    ("from: plate, to: tank", "from: plate, to: tnak", "Did you mean 'tank'"),
    ("from: plate, to: tank", "from: plate, to: plate", "to itself"),
    ("type: convection", "type: convektion", "Did you mean 'convection'"),
    ("type: convection", "typ: convection", "Did you mean 'type'"),
    (", conductance: 60", "", "'conductance' is missing"),
    ("conductance: 60", "conductance: 60, cp: 1", "unknown key 'cp'"),
    ("conductance: 60", "conductance: -60", "cannot be negative"),
    ("  flow: {nominal", "  flwo: {nominal", "Did you mean 'flow'"),
    ("  flow: {nominal", "  heat: {nominal", "is a signal"),
    ("  flow: {nominal", "  T_tank: {nominal", "both an input and a sensor"),
    ("scale: 0.001", "scale: 0", "scale of 0"),
    ("min: 0,", "min: 2,", "not above its min"),
    ("default: 0.01", "default: 5", "outside its range"),
    ("measures: wall", "measures: air", "is a sink"),
    ("std: 0.2", "std: 0", "above zero"),
    ("fuse: false", "fuse: never", "true or false"),
    ("period: 0.3", "period: 0.4", "such as 1.2"),
    ("duct: {", "store: {", "two observers"),
    ("duct: {", "a/b: {", "'/'"),
    ("duct: {", "'duct ': {", "ends with a space"),
    ("[pipe, wall]", "[pipe, wall, tank]", "two leaves"),
    ("[pipe, wall]", "[pipe, wall, pipe]", "listed twice"),
    ("[pipe, wall]", "[pipe, wal]", "Did you mean 'wall'"),
    ("vertices: [pipe, wall], ", "", "neither"),
    ("overlap: 1", "order: 1", "is a leaf"),
    ("overlap: [pipe]", "overlap: [tank]", "already owns"),
    ("hot: [tank, plate]", "wall: [tank, plate]", "name of a vertex"),
    ("    groups:\n      hot: [tank, plate]", "    groups: {a: [tank], b: [tank]}", "two groups"),
    ("host: shed", "groups: {cold: [pipe, tank]}", "not below 'line'"),
    ("host: shed", "groups: {hot: [pipe]}", "two groups are called"),
    ("# What the", "  other: {}\n# What the", "one top observer"),
    ("T_tank: 20 + t", "T_tank: 20 + amps", "cannot use 'amps'"),
    ("T_tank: 20 + t", "T_wall: 20", "is a sensor"),
    ("[0.04, 0.09]", "[0.09, 0.04]", "lower one first"),
    ("[0, 10]", "[0, 0,5]", "decimal comma"),
    (", hold: 15", "", "`among` and `hold`"),
    ("{0: 20, 10: 25}", "{10: 25}", "time 0"),
    ("{0: 20, 10: 25}", "{0:20}", "a colon and a space"),
    ("end: 20, size: 2", "end: 20", "needs a `size`"),
    ("end: 20", "end: 5", "ends before"),
    ("size: 0.2", "size: 20", "from 0 to 1"),
    ("channel: flow", "channel: flows", "Did you mean 'flow'"),
]


def refusal(source):
    with pytest.raises(InputError) as caught:
        loads(source, "f.yaml")
    assert caught.value.file == "f.yaml"
    assert caught.value.mend
    return caught.value


@pytest.mark.parametrize(
    ("old", "new", "words"), MISTAKES, ids=[ascii(new or old) for old, new, _ in MISTAKES]
)
def test_a_mistake_is_named_on_its_line(old, new, words):
    assert SAMPLE.count(old) == 1
    error = refusal(SAMPLE.replace(old, new))
    assert words in str(error)
    assert error.line == SAMPLE[: SAMPLE.index(old)].count("\n") + 1


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("", "empty"),
        ("# only a comment\n", "empty"),
        ("time,flow\n0,1\n", "not a launch file"),
        (SMALL, "observers: {auto: {periods: [1]}}"),
        (SMALL + "observers: {auto: {periods: [10, 1]}}", "lowest level first"),
        (SMALL + "observers: {auto: {period: 1}}", "Did you mean 'periods'"),
        (SAMPLE.replace("[pipe, wall]", "[pipe]"), "no leaf owns 'wall'"),
        (SAMPLE.replace("    host: desk\n", ""), "Give 'top' a `host`"),
        (SAMPLE.replace("amps^2", "heat^2"), "heat, squared, heat"),
        (SAMPLE.replace("amps^2", "T_wall^2"), "validation sensor"),
        (
            SAMPLE.replace("  sinks:", "  sinks:\n    sea: {value: 4}").replace("from: wall", "from: sea"),
            "two sinks",
        ),
        ("a: " + "[" * 100_000, "brackets that are not closed"),
        ("a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(200)), "nested"),
        ("a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(9)), "aliases"),
    ],
    ids=lambda value: value if len(value) < 40 else "file",
)
def test_a_mistake_of_the_whole_file_is_explained(source, words):
    error = refusal(source)
    assert words in str(error)
    assert error.line


def test_a_group_lies_wholly_inside_or_outside_the_groups_above():
    nested = SAMPLE.replace("host: shed", "groups: {cold: [pipe, wall]}")
    for above in ("[tank]", "[tank, pipe, wall]"):
        line = loads(nested.replace("hot: [tank, plate]", f"hot: {above}")).observers.children[1]
        assert line.groups == {"cold": ["pipe", "wall"]}
    assert "partly inside 'hot'" in str(refusal(nested.replace("hot: [tank, plate]", "hot: [tank, pipe]")))


def test_too_many_vertices_are_refused(monkeypatch):
    monkeypatch.setattr(plant, "MOST_VERTICES", 3)
    assert "4 vertices, and the limit is 3" in str(refusal(SAMPLE))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "no such file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        ("name: Котельная".encode("cp1251"), "as UTF-8"),
        ("name: Küche\n".encode() + "# 20 °C".encode("cp1252"), "as UTF-8"),
        (b"#" * 2001, "MiB"),
    ],
    ids=["missing", "binary", "cyrillic", "mixed", "large"],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, monkeypatch, content, words):
    monkeypatch.setattr(text, "MOST_BYTES", 2000)
    path = tmp_path / "plant.yaml"
    if content:
        path.write_bytes(content)
    with pytest.raises(InputError, match=words) as caught:
        load(path)
    assert caught.value.file == str(path)


def test_a_folder_or_a_misspelt_path_gets_the_file_nearby(tmp_path):
    (tmp_path / "plant.yaml").touch()
    for path in (tmp_path, tmp_path / "plnat.yaml"):
        with pytest.raises(InputError, match=r"plant\.yaml"):
            load(path)


SCRAPS = [*"[]{},:-#&*!|>?'\"`%\t\n ", "", ": ", "[]", "{}", "<<: ", "&a ", "*a", "1e999", "-1", "0", '"\\0"']
EDITS = st.tuples(
    st.integers(0, len(SAMPLE)), st.integers(0, 12), st.sampled_from(SCRAPS) | st.text(max_size=3)
)


@settings(max_examples=300, derandomize=True, database=None, deadline=None)
@given(st.lists(EDITS, min_size=1, max_size=3))
def test_a_damaged_file_loads_or_gets_a_line_and_a_mend_in_plain_text(edits):
    source = SAMPLE
    for start, length, scrap in edits:
        source = source[:start] + scrap + source[start + length :]
    try:
        loads(source, "f.yaml")
    except InputError as error:
        assert error.line and error.mend
        assert (error.problem + error.mend).isprintable()
