"""Recordings that are folders: their parts, their history, and reading them as one log."""

import errno
import itertools
import math
import os
import shutil
from contextlib import ExitStack, closing

import pytest
from mcap.reader import make_reader

from support import ROOT, retained_bytes
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.logs import (
    LogOptions,
    atomic_output,
    mcap_writer,
    open_log,
    parts,
    recorded_launch_file,
)
from tiersense.orchestrator.logs.part_folder import PartFolder
from tiersense.orchestrator.logs.recorded_results import recorded_results
from tiersense.orchestrator.logs.recording_writer import RecordingWriter
from tiersense.orchestrator.logs.rotation import Extent, Rotation

NETWORK = {
    "observers": {"leaf": {"level": 1}},
    "channels": {"T": {"role": "sensor"}, "flow": {"role": "input"}},
    "journal": "j",
}
EACH_CHUNK = Rotation(Extent(size=1))


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def launch(folder):
    """Starts to write, where the folder's recording ended."""
    with ExitStack() as stack:

        def launch(rotation=EACH_CHUNK, path=folder):
            stack.close()
            launch.folder = stack.enter_context(closing(PartFolder(path, rotation)))
            writer = RecordingWriter(
                path, "plant.yaml", "name: a\n", launch.folder, launch.folder.ending()[0]
            )
            writer.queue("network/", NETWORK)
            return stack.enter_context(closing(writer))

        yield launch


def send(writer, times, run=0, **values):
    for t in times:
        writer.add("samples/a/", {"t": t, "values": {"T": t / 2} | values, "run": run, "seq": t, "entry": t})
        writer.flush()


def read(path, **options):
    with open_log(path, LogOptions(**options)) as log:
        return list(log), log


def times(path):
    return [row.t for row in read(path)[0]]


def files(folder):
    return sorted(folder.glob("*.mcap"))


def test_parts_read_as_one_log_and_each_alone_has_the_inputs_and_alarms_from_before_it(launch, folder):
    writer = launch()
    alarm = {"id": "leaf/x", "state": "raised", "t": 0, "run": 0}
    writer.add("alarms/leaf/", alarm)
    send(writer, [0], flow=0.5)
    writer.add("estimates/leaf/", {"t": 0, "run": 0})
    send(writer, [1, 2])
    writer.finish()
    rows, log = read(folder)
    assert (rows, log.notes) == ([(0, {"T": 0, "flow": 0.5}), (1, {"T": 0.5}), (2, {"T": 1})], [])
    second = files(folder)[1]
    rows, log = read(second)
    assert (rows, log.notes) == ([(1, {"T": 0.5}), (1, {"flow": 0.5})], [])
    assert recorded_launch_file(second) == "name: a\n"
    assert list(recorded_results(second, None)) == [alarm, {"t": 0, "run": 0}]
    assert list(recorded_results(folder, None)) == [alarm, {"t": 0, "run": 0}]
    with second.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert [one.name for one in reader.iter_attachments()] == ["plant.yaml", "bookmark.json"]
        assert [one.topic for _, one, _ in reader.iter_messages()][::2] == ["network/", "samples/a/"]


def test_missing_torn_and_foreign_parts_are_named(launch, folder, tmp_path):
    writer = launch()
    send(writer, range(3))
    send(writer, [3], flow=2.0)
    send(writer, range(4, 6))
    writer.finish()
    send(launch(path=tmp_path / "other"), [9])
    first, torn, third, fourth, *_ = files(folder)
    for path in (first, third, fourth):
        path.unlink()
    torn.write_bytes(torn.read_bytes()[: torn.read_bytes().index(b"\x0f\x04\0\0\0\0\0\0\0") + 3])
    stranger = shutil.copy(files(tmp_path / "other")[0], folder)
    rows, log = read(folder)
    assert rows == [(1, {"T": 0.5}), (4, {"T": 2}), (4, {"flow": 2}), (5, {"T": 2.5})]
    assert os.path.basename(stranger) in log.notes[0]
    assert log.notes[1].endswith("in part 2")
    assert log.notes[2:] == ["the recording lacks parts 3 to 4"]
    (folder / parts.POSITION).unlink()
    with pytest.raises(InputError, match="parts of 2 recordings"):
        read(folder)


def test_only_entries_that_are_neither_samples_nor_alarms_count_as_missing(launch, folder):
    writer = launch()
    send(writer, [7])
    writer.add("alarms/leaf/", {"entry": 8})
    send(writer, [9, 12])
    writer.finish()
    assert read(folder)[1].notes == ["samples that the network took are missing from the recording (2)"]


def test_the_history_is_bounded_and_only_its_own_parts_are_deleted(launch, folder, tmp_path):
    send(launch(), range(4))
    overwritten, linked, copied, *_ = files(folder)
    overwritten.write_text("precious")
    linked.rename(tmp_path / "kept.mcap")
    linked.symlink_to(tmp_path / "kept.mcap")
    theirs = {overwritten, linked, shutil.copy(copied, folder / "copy.mcap"), folder / "notes.txt"}
    (folder / "notes.txt").touch()
    writer, remarks = launch(EACH_CHUNK._replace(keep=Extent(size=20_000))), []
    for t in range(4, 40):
        send(writer, [t])
        remarks += launch.folder.prune(writer.size)
        assert sum(path.stat().st_size for path in set(files(folder)) - theirs) <= 20_000
    assert all(map(os.path.lexists, theirs))
    assert [remark.split()[0] for remark in remarks] == [str(overwritten), str(linked)]
    assert sum(path.stat().st_size for path in set(files(folder)) - theirs) > 17_000
    overwritten.unlink()
    linked.unlink()
    kept = times(folder)
    assert kept == list(range(40 - len(kept), 40))


def test_a_part_is_deleted_once_its_end_is_older_than_the_history(launch, folder):
    send(launch(), range(3))
    for path, age in zip(files(folder), [3700, 3500], strict=False):
        os.utime(path, (path.stat().st_mtime - age,) * 2)
    writer = launch(Rotation(keep=Extent(seconds=3600)))
    writer.flush()
    assert launch.folder.prune(writer.size) == []
    assert times(folder) == [1, 2]


@pytest.mark.parametrize("noted", [True, False])
def test_a_relaunch_finds_the_end_of_a_torn_part(launch, folder, monkeypatch, noted):
    monkeypatch.setattr("tiersense.orchestrator.logs.recording_writer._SAVE_EVERY", 0 if noted else 1 << 30)
    writer = launch(Rotation())
    send(writer, [0], flow=3.0)
    writer.sync()
    send(writer, [1, 2])
    (part,) = files(folder)
    os.truncate(part, writer.size - 60)
    assert (folder / parts.POSITION).exists() == noted
    bookmark = launch().bookmark
    assert (bookmark.entry, bookmark.latest, bookmark.inputs) == (1, 1, {"flow": (0, 0, 3.0)})
    with pytest.raises(InputError, match="another launcher"):
        PartFolder(folder, Rotation())


@pytest.mark.parametrize("in_parts", [True, False])
def test_a_write_that_fails_at_any_call_loses_nothing_and_repeats_nothing(
    launch, tmp_path, monkeypatch, in_parts
):
    write, calls = mcap_writer._write, itertools.count()

    def failing(file, data):
        if next(calls) == bad:
            write(file, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "full")
        write(file, data)

    monkeypatch.setattr(mcap_writer, "_write", failing)
    for bad in range(24 if in_parts else 6):
        path, calls, failures = tmp_path / str(bad), itertools.count(), 0
        writer = launch(path=path) if in_parts else RecordingWriter(path, "plant.yaml", "")
        for t in range(3):
            try:
                send(writer, [t])
            except OSError:
                failures += 1
                writer.flush()
        writer.finish()
        writer.close()
        assert (failures, times(path)) == (1, [0, 1, 2])


def test_each_launch_file_has_its_span_in_each_run(launch, folder):
    writer = launch(Rotation())

    def reload(text, run, after):
        writer.add("launch/", {"run": run, "after": after, "name": "plant.yaml", "launch_file": text})

    send(writer, range(3))
    reload("b", 0, 1.0)
    send(writer, range(3, 6))
    reload("c", 0, 5.0)
    send(writer, range(3), run=1)
    assert read(folder, run=0)[1].launches == [(-math.inf, "name: a\n"), (1.0, "b")]
    assert read(folder, run=1)[1].launches == [(-math.inf, "c")]
    assert list(map(recorded_launch_file, files(folder))) == ["name: a\n", "b", "c"]


def test_the_oldest_parts_may_be_deleted_while_they_are_read(launch, folder, monkeypatch):
    monkeypatch.setattr(parts, "_HELD_OPEN", 2)
    send(launch(), range(4))
    with open_log(folder) as log:
        for path in files(folder)[:2]:
            path.unlink()
        assert [row.t for row in log] == [0, 1, 2, 3]
        files(folder)[0].unlink()
        with pytest.raises(InputError, match="deleted while"):
            list(log)


def test_no_output_replaces_a_part(launch, folder):
    send(launch(), [0])
    with pytest.raises(InputError, match="overwrite"), atomic_output(files(folder)[0], inputs=[folder]):
        pass


def test_memory_and_open_files_do_not_grow_with_the_parts_written(launch, folder):
    writer = launch()
    send(writer, range(300, 320))
    before, descriptors = retained_bytes(writer), len(os.listdir("/proc/self/fd"))
    send(writer, range(320, 1300))
    assert retained_bytes(writer) - before < 500
    assert len(os.listdir("/proc/self/fd")) == descriptors
    with open_log(folder) as log:
        for t, row in enumerate(log, 300):
            assert row.t == t
            if t == 1200:
                assert len(os.listdir("/proc/self/fd")) <= descriptors + 101
                assert retained_bytes(log) < 1000 * 600 + 100 * 10_000  # each part's name, and 100 buffers
    assert t == 1299


@pytest.mark.parametrize(
    ("rotate", "keep", "part", "kept"),
    [
        (["1h"], [], (math.inf, 3600), (math.inf, math.inf)),
        (["1.5 GiB", "15min"], [], (1.5 * 2**30, 900), (math.inf, math.inf)),
        (["1h"], ["2GB"], (2e8, 3600), (2e9, math.inf)),
        ([], ["30d"], (1e8, 86_400), (math.inf, 2_592_000)),
        ([], ["50MB", "10h"], (5e6, 3600), (5e7, 36_000)),
    ],
)
def test_parts_are_sized_to_fit_the_history(rotate, keep, part, kept):
    assert Rotation.parse(rotate, keep) == (part, kept)


@pytest.mark.parametrize(
    ("rotate", "keep", "message"),
    [
        *(([bad], [], "neither a size nor a time") for bad in ("100", "5m", "-1h", "nan", "1e9MB", "")),
        (["0s"], [], "least part"),
        ([], ["1kB"], "least history"),
        (["1h", "2d"], [], "one kind"),
        (["1GB"], ["1GB"], "two parts"),
    ],
)
def test_a_bad_amount_is_explained(rotate, keep, message):
    with pytest.raises(InputError, match=message):
        Rotation.parse(rotate, keep)


def test_the_frozen_sample_of_format_2_opens_whole():
    """A reload after t = 3 added the sensor Tc. A second launch then began again at t = 0."""
    sample = ROOT / "tests" / "samples" / "recording-2"

    def sent(t, **more):
        return t, {"Ta": 20 + t / 9 + 0.2 * math.sin(t), **more} | ({} if t else {"heater": 15})

    rows, log = read(sample, run=0)
    assert [t for t, _ in rows] == list(range(7))
    for (t, values), (_, expected) in zip(
        rows, [sent(t, **{"Tc": 20.1} if t > 3 else {}) for t in range(7)], strict=True
    ):
        assert values == pytest.approx(expected), t
    assert ([(after, "Tc" in text) for after, text in log.launches], log.notes) == (
        [(-math.inf, False), (3, True)],
        [],
    )
    assert [(t, values["Tc"]) for t, values in read(sample, run=1)[0]] == [(0, 20.2), (1, 20.2), (2, 20.2)]
    assert read(files(sample)[1])[0][1] == (4, {"heater": 15})
    assert [one["t"] for one in recorded_results(sample, 0) if "a" in one["mean"]] == list(range(7))
