"""The box tracker: on made-up walkers, as a command, and against the baseline on MOT17."""

import ast
import re
import subprocess
import sys

import numpy as np
import pytest

from fixtures.boxes import BASELINE, SEQUENCES, constant_share, score, scored
from support import ROOT, shared, tiersense
from tiersense import nodes
from tiersense.launch.box_files import read_detections
from tiersense.launch.box_tracker import FILTERS, box_filter, track

ROWS = "".join(f"{frame},-1,{10 * frame},20,50,100,0.9\n" for frame in (1, 2, 3, 4))


def walker(left):
    return np.array([left, 0, left + 40, 100], float)


def followed(lefts, kind="reduced", damping=1.0):
    """The identity in each frame where one walker is reported."""
    detections = {frame: walker(left)[None] for frame, left in lefts.items()}
    return {frame: identity for frame, identity, _ in track(detections, box_filter(kind, damping))}


def command(folder, *arguments, status=0):
    return tiersense(*arguments, status=status, cwd=folder, module="tiersense.launch.boxes").stderr


@pytest.mark.parametrize("kind", FILTERS)
def test_two_walkers_keep_their_identities_as_they_cross_unseen(kind):
    rng, frames = np.random.default_rng(0), [*range(1, 140), *range(160, 170)]
    truth = {frame: np.array([walker(3 * frame), walker(900 - 3 * frame)]) for frame in frames}
    detections = {frame: boxes + rng.normal(0, 0.2, (2, 4)) for frame, boxes in truth.items()}
    rows = list(track(detections, box_filter(kind, 1.0)))
    assert [row[:2] for row in rows] == [(frame, identity) for frame in frames[2:] for identity in (1, 2)]
    assert max(abs(box - truth[frame][identity - 1]).max() for frame, identity, box in rows) < 1


@pytest.mark.parametrize(("missed", "identity"), [(30, 1), (31, 2), (10**8, 2)])
def test_a_lost_track_is_kept_for_thirty_frames(missed, identity):
    frames = [1, 2, 3, 4 + missed, 5 + missed, 6 + missed]
    assert followed(dict.fromkeys(frames, 0))[frames[-1]] == identity


@pytest.mark.parametrize("kind", ["full", "reduced"])
def test_damping_finds_a_walker_who_slowed_while_hidden(kind):
    lefts = {frame: 5 * frame for frame in range(1, 6)}
    lefts |= dict.fromkeys((35, 36, 37), 25 + 5 * (1 - 0.97**30) / 0.03 - 5)  # 55 short of a steady pace
    assert (followed(lefts, kind, 0.97)[37], followed(lefts, kind, 1.0)[37]) == (1, 2)


def test_only_the_steady_filter_has_the_constant_gain_and_only_a_gap_interrupts_it():
    rng, frames = np.random.default_rng(1), [*range(1, 11), *range(13, 24)]
    videos = [{frame: walker(frame) + rng.normal(size=(1, 4)) for frame in frames}]
    assert constant_share(videos, box_filter("steady", 0.97)) == 19 / 20
    assert constant_share(videos, box_filter("reduced", 0.97)) == 0


def test_the_example_imports_only_public_names():
    for file in (ROOT / "launch").glob("box*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom) and "tiersense" in ast.unparse(node):
                assert node.module == "tiersense.nodes"
                assert {name.name for name in node.names} <= set(nodes.__all__)
            assert getattr(node, "level", 0) < 2


@pytest.mark.parametrize(
    "data",
    [
        "".join(reversed(ROWS.splitlines(True))).encode(),
        ROWS.replace("\n", ",-1,-1,-1\n").encode(),
        ROWS.replace("\n", "\r\n\r\n").replace(",", ", ").encode("utf-8-sig"),
        ROWS.encode("utf-16"),
    ],
    ids=["unsorted", "ten columns", "from Windows", "UTF-16"],
)
def test_detections_are_read_however_they_were_saved(tmp_path, data):
    (tmp_path / "det.txt").write_bytes(data)
    detections, skipped = read_detections(tmp_path / "det.txt")
    assert {frame: boxes.tolist() for frame, boxes in detections.items()} == {
        frame: [[10 * frame, 20, 10 * frame + 50, 120]] for frame in (1, 2, 3, 4)
    }
    assert not skipped


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("5,-1,50,20", "4 columns, not 7 or 10"),
        ("5,-1,50,20,50,100,1,-1,-1,-1", "the first has 7"),
        ("5;-1;50,5;20;50;100;1", "not numbers with commas"),
        ("5,-1,,20,50,100,1", "`left` must be a number"),
        ("5,-1,50,20,nan,100,1", "`width` must be a number"),
        ("5.5,-1,50,20,50,100,1", "frame must be a whole number"),
    ],
)
def test_a_bad_row_is_named_by_file_and_line(tmp_path, line, message):
    (tmp_path / "det.txt").write_text(f"{ROWS}\n{line}")
    with pytest.raises(ValueError, match=f"det.txt:6: .*{message}"):
        read_detections(tmp_path / "det.txt")


def test_the_manuals_example_gives_the_rows_that_it_shows(tmp_path):
    page = (ROOT / "docs" / "boxes.md").read_text()
    script, shown = (
        re.search(rf"```{language}\n(.*?)```", page, re.DOTALL)[1] for language in ("sh", "text")
    )
    subprocess.run(["sh", "-ec", script.replace("python", sys.executable)], cwd=tmp_path, check=True)
    assert (tmp_path / "tracks.txt").read_text() == shown


def test_the_command_counts_the_rows_that_it_skips(tmp_path):
    (tmp_path / "det.txt").write_text(ROWS + "2,-1,5,5,0,9,1\n" + "5,-1,50,20,50,100,0.1\n" * 2)
    said = command(tmp_path, "det.txt", "-o", "out.txt", "--min-score", "0.5", "--filter", "steady")
    assert "skipped 1 row with no width or height" in said
    assert "skipped 2 rows with a score under 0.5" in said
    assert np.loadtxt(tmp_path / "out.txt", delimiter=",")[:, :3].tolist() == [[3, 1, 30], [4, 1, 40]]


@pytest.mark.parametrize(
    ("source", "output", "message"),
    [
        ("det.txt", "link.txt", "link.txt is the file of detections"),
        ("none.txt", "det.txt", "none.txt: No such file"),
        ("empty.txt", "det.txt", "empty.txt: the file has no rows"),
        ("gt.txt", "det.txt", "gt.txt:1: the row has 9 columns"),
    ],
)
def test_a_command_that_fails_says_why_and_overwrites_nothing(tmp_path, source, output, message):
    (tmp_path / "det.txt").write_text(ROWS)
    (tmp_path / "gt.txt").write_text("1,1,17,150,77,191,1,1,1\n")
    (tmp_path / "empty.txt").touch()
    (tmp_path / "link.txt").symlink_to("det.txt")
    assert message in command(tmp_path, source, "-o", output, status=1)
    assert (tmp_path / "det.txt").read_text() == ROWS


def test_the_score_excuses_a_box_on_a_distractor_but_not_one_on_a_car(tmp_path):
    person = "".join(f"{frame},1,0,0,10,10,1,1,1\n" for frame in (1, 2, 3, 4))
    (tmp_path / "gt.txt").write_text(person + "1,2,50,0,10,10,0,8,1\n1,3,90,0,10,10,0,3,1\n")
    found = "1,1,0,0,10,10\n2,1,0,0,10,10\n3,2,0,0,10,10\n1,3,50,0,10,10\n1,4,90,0,10,10\n"
    (tmp_path / "out.txt").write_text(found)
    # A miss, a switch and a false box against four true ones; two of four boxes have the right identity.
    assert score(tmp_path / "gt.txt", tmp_path / "out.txt") == pytest.approx((25, 50, 1))


@pytest.mark.parametrize(("kind", "damping", "sequence"), [("full", 0.97, 1), ("reduced", 1.0, 0)])
def test_the_scores_on_mot17_are_the_baselines(kind, damping, sequence):
    found = scored(shared(f"data/boxes/{SEQUENCES[sequence]}"), kind, damping)
    assert found[:2] == pytest.approx(BASELINE[kind, damping][sequence], abs=0.3)
