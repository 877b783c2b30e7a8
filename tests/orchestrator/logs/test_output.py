import errno
import io
import os
import stat

import numpy as np
import pytest

from tiersense.graphs.errors import InputError
from tiersense.orchestrator.logs import CsvWriter, atomic_output


def test_the_output_appears_only_when_complete_with_normal_permissions(tmp_path):
    out = tmp_path / "out.csv"
    with atomic_output(out, inputs=[]) as file:
        file.write("é\n")
        assert not out.exists()
    assert list(tmp_path.iterdir()) == [out]
    assert out.read_bytes() == b"\xc3\xa9\n"
    (tmp_path / "plain").touch()
    assert out.stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(
    ("failure", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)],
)
def test_a_failure_keeps_the_old_output_and_leaves_nothing_behind(tmp_path, failure, seen):
    out = tmp_path / "out.csv"
    out.write_text("old")
    with pytest.raises(seen), atomic_output(out, inputs=[]) as file:
        file.write("new")
        raise failure
    assert list(tmp_path.iterdir()) == [out]
    assert out.read_text() == "old"


@pytest.mark.parametrize(
    ("name", "words"),
    [("log", "input"), ("soft", "input"), ("hard", "input"), (".", "folder"), ("no/out", "does not exist")],
)
def test_an_input_or_an_impossible_place_is_refused(tmp_path, name, words):
    log = tmp_path / "log"
    log.write_text("data")
    (tmp_path / "soft").symlink_to(log)
    (tmp_path / "hard").hardlink_to(log)
    with pytest.raises(InputError, match=words), atomic_output(tmp_path / name, inputs=[log]):
        pass
    assert log.read_text() == "data"


def test_a_link_is_followed_and_a_pipe_is_written_directly(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to(tmp_path / "real")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        for name in ("pipe", "link"):
            with atomic_output(tmp_path / name, inputs=[], binary=True) as file:
                file.write(b"x")
        assert reader.read() == (tmp_path / "real").read_bytes() == b"x"
    assert stat.S_ISFIFO((tmp_path / "pipe").stat().st_mode)
    assert (tmp_path / "link").is_symlink()


@pytest.mark.parametrize("name", ["-", "/dev/stdout"])
def test_standard_output_is_written_and_left_open(capfd, name):
    with atomic_output(name, inputs=[]) as file:
        file.write("x")
    print("y")
    assert capfd.readouterr().out == "xy\n"


def test_rows_are_exact_in_time_and_plain_text_in_a_spreadsheet():
    file = io.StringIO()
    writer = CsvWriter(file, ["=1+1", 'a,"b"', "\t@c"])
    writer.write(2.0, np.array([1 / 3, np.nan, -5.0]))
    writer.write(np.float64(1710424820.123456), np.array([1e-20, np.inf, 0.0]))
    assert file.getvalue().splitlines() == [
        'time,\'=1+1,"a,""b""",\' @c',
        "2,0.333333333333,,-5",
        "1710424820.123456,1e-20,inf,0",
    ]


@pytest.mark.parametrize(
    "names",
    [
        ["-x", "a,b", "c;d", "T [°C]", "T.std", "t", "date", "1", "timestamp"],
        [f"v{k}" for k in range(20_000)],
    ],
)
def test_our_own_output_reads_back(read, names):
    values = np.random.default_rng(0).normal(size=(3, len(names))).round(6)
    file = io.StringIO()
    writer = CsvWriter(file, names)
    stamps = [0.1 + 0.2, 1, 1e9 / 7]
    for t, row in zip(stamps, values, strict=True):
        writer.write(t, row)
    rows, _ = read(file.getvalue())
    assert rows == [(t, dict(zip(names, row, strict=True))) for t, row in zip(stamps, values, strict=True)]
