import io
import os
import sys

import pytest

from tiersense.graphs.errors import InputError
from tiersense.orchestrator.logs import LogOptions, open_log, source


@pytest.fixture
def pipe_in(monkeypatch):
    def pipe_in(text, **options):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        with open_log("-", LogOptions(**options), channels=["T1"]) as log:
            return list(log), log

    return pipe_in


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("time,T1\n", "%d,1.5\n"),
        ("Rig T1\ntime;T1\ns;K\n", "%d;1,5\n"),
        ("", '{"t":%d,"values":{"T1":1.5}}\n'),
    ],
)
def test_each_line_is_given_as_it_arrives_and_never_sorted(monkeypatch, header, line):
    reading, writing = os.pipe()
    os.set_blocking(reading, False)  # so that reading ahead fails the test, and does not hang it
    with open(reading) as stdin, open(writing, "w", buffering=1) as feed:
        monkeypatch.setattr(sys, "stdin", stdin)
        feed.write(header + line % 5)
        with open_log("-", channels=["T1"]) as log:
            rows = iter(log)
            assert next(rows) == (5, {"T1": 1.5})
            feed.write(line % 3)
            assert next(rows) == (3, {"T1": 1.5})
            assert log.fraction is None


@pytest.mark.parametrize(
    "text",
    [
        'time,T1\nboot\n0,1\n1,2,3\n2,"4\nsoon,5\n' + "9" * 300 + "\n3,6\n",
        '1}}\n{"t":0,"T1":1}\n[1]\n{"t":"soon","T1":5}\n{"values":3}\n' + "9" * 300 + '\n{"t":3,"T1":6}\n',
    ],
)
def test_bad_lines_are_counted_and_reported_and_the_stream_goes_on(pipe_in, caplog, monkeypatch, text):
    monkeypatch.setattr(source, "LONGEST_LINE", 100)
    rows, log = pipe_in(text)
    assert rows == [(0, {"T1": 1}), (3, {"T1": 6})]
    assert "5 lines" in log.notes[0]
    assert len(caplog.records) == 5
    assert "standard input:4:" in caplog.text


@pytest.mark.parametrize("text", ["T1\n1\n2\n", '{"T1":1}\n{"values":{"T1":2}}\n'])
def test_a_stream_without_time_has_none_unless_dt_is_given(pipe_in, text):
    assert pipe_in(text)[0] == [(None, {"T1": 1}), (None, {"T1": 2})]
    assert pipe_in(text, dt=2)[0] == [(0, {"T1": 1}), (2, {"T1": 2})]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", {}, "empty"),
        ("time,T1\n01/02/2024,1\n", {}, "--date-format"),
        ('{"t":0,"T1":1}\n', {"dt": 1}, "--dt"),
        ("time,T2\n0,1\n", {}, "no column"),
    ],
)
def test_a_fault_of_the_whole_stream_ends_it(pipe_in, text, options, words):
    with pytest.raises(InputError, match=words):
        pipe_in(text, **options)
