import io
import itertools
import json
import math
from contextlib import closing

import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from support import ROOT, retained_bytes
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.logs import LogOptions, mcap_writer, open_log, recorded_launch_file
from tiersense.orchestrator.logs.mcap_writer import McapWriter
from tiersense.orchestrator.logs.messages import split_sample


@pytest.fixture
def record(tmp_path):
    """Record samples, a chunk each. Gives the file's bytes, and its size before and after each chunk."""

    def record(*samples, finish=True):
        path = tmp_path / "made.mcap"
        with closing(McapWriter(path, "plant.yaml", "name: rig\n")) as writer:
            sizes = [path.stat().st_size]
            for seq, (t, values, *more) in enumerate(samples):
                body = {"t": t, "values": values, "run": 0, "seq": seq, **dict(*more)}
                writer.add("samples/bench/", split_sample(body))
                writer.flush()
                sizes.append(path.stat().st_size)
            if finish:
                writer.finish()
        content = path.read_bytes()
        path.unlink()
        return content, sizes

    return record


def ramp(count):
    return [(float(t), {"T": 20.0 + t}) for t in range(count)]


def by_library(metadata, messages=()):
    stream = io.BytesIO()
    writer = Writer(stream, use_chunking=False)
    writer.start()
    if metadata:
        writer.add_metadata("tiersense", metadata)
    writer.add_attachment(0, 0, "plant.yaml", "application/yaml", b"name: rig\n")
    channel = writer.register_channel("samples/bench/", "json", 0)
    for message in messages:
        writer.add_message(channel, 0, json.dumps(message).encode(), 0)
    writer.finish()
    return stream.getvalue()


def test_the_frozen_sample_of_format_1_opens_whole():
    path = ROOT / "tests" / "samples" / "recording-1.mcap"
    with open_log(path) as log:
        rows = list(log)
    assert repr([tuple(row) for row in rows]) == repr(
        [
            (0.0, {"T": 20.5, "heater": 500.0}),
            (1.0, {"T": math.nan}),
            (1.5, {"flow": -math.inf}),
            (2.0, {"T": 20.75, "heater": "off"}),
        ]
    )
    assert log.notes == ["skipped samples with a refused stamp (1), unless admitted later"]
    assert recorded_launch_file(path) == "format: 1\nname: tank  # 20 °C\n"


def test_values_read_back_as_they_came(record, read):
    values = {"a": 0.1 + 0.2, "b": math.nan, "c": math.inf, "d": -math.inf, "e": "NaN", "f": "21.5", "é": ""}
    rows, _ = read(record((1.7e9 + 0.001, values))[0])
    assert repr(rows) == f"[Row(t=1700000000.001, values={values})]"


def test_late_and_repeated_samples_are_sorted_and_all_kept(record, read):
    rows, log = read(record((0, {"T": 1}), (2, {"T": 2}), (1, {"T": 3}), (0, {"T": 4}), (2, {"T": 2}))[0])
    assert [(t, values["T"]) for t, values in rows] == [(0, 1), (0, 4), (1, 3), (2, 2), (2, 2)]
    assert log.fraction == 1


def test_only_channels_that_the_network_would_take_are_read(record, read):
    content, _ = record((0, {"T": 1, "x\x1b": 2}), (9e9, {"FLOW": 3}))
    rows, log = read(content, channels=["T", "flow"])
    assert rows == [(0, {"T": 1})]
    assert (log.columns, log.unused, log.notes, log.fraction) == (["T"], ["x?", "FLOW"], [], 1)
    with pytest.raises(InputError, match=r"no reading of flow\s+Did you mean 'FLOW'"):
        read(content, channels=["T"], required=["flow"])


def test_a_timestamp_outlier_counts_only_once_it_was_admitted(record, read):
    outlier = {"stray": True}
    rows, log = read(
        record((0, {"T": 1}), (9e9, {"T": 2}, outlier), (5, {"T": 3}, outlier), (5, {"T": 3}))[0]
    )
    assert rows == [(0, {"T": 1}), (5, {"T": 3})]
    assert log.notes == ["skipped samples with a refused stamp (2), unless admitted later"]


def test_samples_that_the_recorder_missed_are_noted(record, read):
    _, log = read(record((0, {"T": 1}), (1, {"T": 1}, {"seq": 4}))[0])
    assert log.notes == ["samples that the network took are missing from the recording (3)"]


def test_several_runs_need_a_choice(record, read):
    content, _ = record((0, {"T": 1}), (1, {"T": 2}), (0, {"U": 3}, {"run": 1}))
    with pytest.raises(InputError, match=r"2 runs\s+Choose one with --run: 0, 1"):
        read(content)
    assert read(content, run=0)[0] == [(0, {"T": 1}), (1, {"T": 2})]
    rows, log = read(content, run=1)
    assert (rows, log.columns) == ([(0, {"U": 3})], ["U"])
    with pytest.raises(InputError, match="no run 2"):
        read(content, run=2)


def test_options_for_the_other_kind_of_log_are_refused(record, read):
    with pytest.raises(InputError, match="Leave out --dt"):
        read(record(*ramp(1))[0], dt=1.0)
    with pytest.raises(InputError, match="Leave out --run"):
        read("time,T\n0,1\n", run=0)


@pytest.mark.parametrize("padding", [b"", bytes(600)], ids=["killed", "zeros after a power cut"])
def test_a_file_cut_anywhere_gives_every_whole_chunk(record, read, padding):
    content, sizes = record(*ramp(4))
    for cut in range(sizes[1], sizes[-1] + 1):
        rows, log = read(content[:cut] + padding)
        whole = sum(size <= cut for size in sizes[1:])
        assert rows in (ramp(whole), ramp(whole + 1))  # the tear may spare a chunk and take its index
        assert "unfinished" in log.notes[0]


@pytest.mark.parametrize("finish", [True, False])
def test_a_damaged_byte_in_the_middle_never_passes_for_a_tear(record, read, finish):
    content, sizes = record(*ramp(3), finish=finish)
    for place in range(sizes[1], sizes[2]):
        damaged = bytearray(content)
        damaged[place] ^= 1
        try:
            assert read(damaged)[0] == ramp(3)  # some bytes matter only to viewers
        except InputError as error:
            assert "damaged" in error.problem
            keep = int(error.mend.split("head -c ")[1].split()[0])
            assert read(damaged[:keep])[0] in (ramp(1), ramp(2))


def test_a_damaged_launch_file_is_not_handed_out(record, tmp_path):
    (tmp_path / "r").write_bytes(record(*ramp(1))[0].replace(b"name: rig", b"name: rug"))
    with pytest.raises(InputError, match="damaged"):
        recorded_launch_file(tmp_path / "r")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (by_library(None, [{}]), "not recorded by tiersense"),
        (by_library(None), "not recorded by tiersense"),
        (by_library({"format": "3"}), r"format 3.*\s+Upgrade"),
        (by_library({"format": "1"}), "no samples"),
        (by_library({"format": "1"}, [[1]]), "damaged"),
        (by_library({"format": "1"})[:20], "ends before its launch file"),
    ],
    ids=["foreign", "foreign and empty", "newer", "empty", "not a sample", "stump"],
)
def test_an_unusable_mcap_file_is_explained(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_recording_on_standard_input_is_explained(record, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(record(*ramp(1))[0])))
    with pytest.raises(InputError, match="Give its name"), open_log("-"):
        pass


def test_other_files_hold_no_launch_file(tmp_path):
    (tmp_path / "plant.mcap").write_text("name: rig\n")
    for path in (tmp_path / "plant.mcap", tmp_path / "absent", tmp_path):
        assert recorded_launch_file(path) is None


def test_rows_recorded_after_opening_are_left_out(record, tmp_path):
    content, sizes = record(*ramp(3))
    path = tmp_path / "growing.mcap"
    path.write_bytes(content[: sizes[2]])
    with open_log(path, LogOptions()) as log, open(path, "ab", buffering=0) as file:
        file.write(content[sizes[2] :])
        assert list(log) == ramp(2)


def test_sources_past_the_limit_share_a_topic(record, read, monkeypatch):
    monkeypatch.setattr(mcap_writer, "MOST_TOPICS", 0)
    content, _ = record(*ramp(2))
    assert [c.topic for c in make_reader(io.BytesIO(content)).get_summary().channels.values()] == ["samples/"]
    assert read(content)[0] == ramp(2)


def test_memory_does_not_grow_with_the_number_of_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(mcap_writer, "CHUNK_BYTES", 1)

    def retained(count):
        """By the writer after its last chunk, and by the reader before its last row."""
        path = tmp_path / f"{count}.mcap"
        with closing(McapWriter(path, "plant.yaml", "")) as writer:
            for seq in range(count):
                writer.add("samples/a/", {"t": seq, "values": {"T": 1}, "run": 0, "seq": seq})
            writing = retained_bytes(writer)
            writer.finish()
        with path.open("rb") as file:
            assert make_reader(file).get_summary().statistics.chunk_count == count
        with open_log(path) as log:
            rows = iter(log)
            assert sum(1 for _ in itertools.islice(rows, count - 1)) == count - 1
            return writing + retained_bytes(log, rows)

    few, many = retained(100), retained(1000)
    assert many - few < 4 * 900  # half a pointer for each further chunk
