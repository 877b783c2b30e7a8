import random
import re

import pytest

from support import retained_bytes
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.logs import open_log, ordering

UNIX_TIME = 1710424820  # date -u -d '2024-03-14 14:00:20' +%s


def times(read, header, *stamps, **options):
    rows, _ = read(f"{header},a\n" + "".join(f"{stamp},1\n" for stamp in stamps), **options)
    return [row.t for row in rows]


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("time", "1710424820"),
        ("timestamp", "1710424820000"),
        ("ts", "1710424820000000"),
        ("time", "1710424820000000000"),
        ("time", "2024-03-14T14:00:20Z"),
        ("time", "2024-03-14 15:00:20+01:00"),
        ("time", "2024-03-14 14:00:20 UTC"),
        ("Date/Time", "14/03/2024 14:00:20"),
        ("Date Time", "3/14/2024 2:00:20 PM"),
        ("Zeit", "14.03.24 14:00:20"),
        ("time", "2024/03/14 14:00:20"),
        ("time", "14-Mar-2024 14:00:20"),
        ("time", '"March 14, 2024, 2:00:20 pm"'),
        ("time", "20240314140020"),
        ("date", "45365.583564815"),
        ("Date,Time", "14/03/2024,14:00:20"),
        ("", "2024-03-14 14:00:20"),
    ],
)
def test_every_spelling_of_a_moment_gives_its_unix_seconds(read, header, stamp):
    assert times(read, header, stamp) == [UNIX_TIME]


@pytest.mark.parametrize(
    ("header", "stamp", "seconds"),
    [
        ("time_ms", "1500", 1.5),
        ("Time (µs)", "1500", 0.0015),
        ("t [min]", "1.5", 90),
        ("Time / h", "0.07", 252),
        ("millis", "300", 0.3),
        ("time", "01:02:03.5", 3723.5),
        ("time", "02:03.5", 123.5),
        ("time [mm:ss]", "02:03", 123),
    ],
)
def test_the_unit_in_a_header_is_honoured(read, header, stamp, seconds):
    assert times(read, header, stamp) == [seconds]


def test_the_unit_row_is_honoured_and_the_option_overrides_it(read):
    assert read("time,a\nmin,K\n2,1\n")[0] == [(120, {"a": 1})]
    assert read("time,a\nmin,K\n2,1\n", time_unit="h")[0] == [(7200, {"a": 1})]


def test_day_and_month_are_settled_by_the_whole_file(read):
    stamps = [f"{day:02}/03/2024 14:00:20" for day in range(1, 15)]
    assert times(read, "time", *stamps) == [UNIX_TIME - 86400 * back for back in range(13, -1, -1)]


def test_an_ambiguous_date_offers_formats_that_work(read):
    with pytest.raises(InputError) as caught:
        times(read, "time", "04/03/2024 2:00:20 PM")
    formats = re.findall("--date-format '(.*?)'", caught.value.mend)
    found = [times(read, "time", "04/03/2024 2:00:20 PM", date_format=each)[0] for each in formats]
    assert found == [UNIX_TIME - 10 * 86400, UNIX_TIME + 20 * 86400]


def test_time_of_day_counts_on_past_midnight(read):
    assert times(read, "time", "23:59:59", "00:00:01") == [86399, 86401]


def test_dt_counts_rows_from_zero_without_rounding_noise(read):
    rows, _ = read("T\n5\n6\n7\n8\n", dt=0.1)
    assert rows == [(0, {"T": 5}), (0.1, {"T": 6}), (0.2, {"T": 7}), (0.3, {"T": 8})]


def test_any_column_can_be_named_as_the_time(read):
    assert times(read, "Clock", "5", time_column="clock") == [5]
    assert times(read, "day,at", "2024-03-14,14:00:20", time_column="day+at") == [UNIX_TIME]


@pytest.mark.parametrize(
    ("header", "stamps", "options", "words"),
    [
        ("time", ["0"], {"dt": 1}, "--dt is for logs without time"),
        ("time", ["0"], {"time_column": "tme"}, "Did you mean 'time'"),
        ("time_s,time_ms", ["0,0"], {}, "--time-column"),
        ("time [ticks]", ["0"], {}, "--time-unit"),
        ("time", ["45365.583564815"], {}, "--date-format excel"),
        ("time", ["13/01/2024", "01/14/2024"], {}, ":3: "),
        ("time", ["2024-02-30"], {}, ":2: "),
        ("time", ["2024-03-14"], {"date_format": "%d %d"}, "--date-format"),
        ("time", ["23:00:00", "01:00:00", "00:30:00"], {}, "date column"),
        ("time", ["0", "1", "2", "0", "1"], {}, ":5: time goes back"),
    ],
)
def test_time_that_cannot_be_trusted_is_refused(read, header, stamps, options, words):
    with pytest.raises(InputError, match=words):
        times(read, header, *stamps, **options)


def test_a_second_run_is_refused_before_any_row_is_given(tmp_path):
    (tmp_path / "log").write_text("time,a\n0,1\n5,2\n6,3\n5,4\n")
    with pytest.raises(InputError, match="two runs"), open_log(tmp_path / "log"):
        pass


def test_one_block_for_each_sensor_is_not_a_restart(read):
    rows, _ = read("time,a,b\n0,1,\n1,2,\n0,,3\n1,,4\n")
    assert rows == [(0, {"a": 1}), (0, {"b": 3}), (1, {"a": 2}), (1, {"b": 4})]


def test_overlapping_exports_give_each_row_once(read):
    rows, log = read("time,a\n0,1\n1,2\n2,3\n1,2\n2,3\n3,4\n")
    assert rows == [(t, {"a": t + 1}) for t in range(4)]
    assert "repeats" in log.notes[0]


def test_sorting_on_disk_is_stable_and_holds_little_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(ordering, "BATCH_VALUES", 1000)
    monkeypatch.setattr(ordering, "FAN_IN", 4)
    stamps = random.Random(3).sample(range(4000), 4000)
    path = tmp_path / "log.csv"
    path.write_text("time,a\n" + "".join(f"{t},{t + 0.5}\n{t},{t}\n" for t in stamps))
    held, load = [], ordering.SortedRows.load

    def watched(rows, *owners):
        for k, row in enumerate(rows):
            if k % 1000 == 999:
                held.append(retained_bytes(*owners))
            yield row

    monkeypatch.setattr(
        ordering.SortedRows, "load", lambda self, rows, **how: load(self, watched(rows, self), **how)
    )
    with open_log(path) as log:
        rows = iter(log)
        for k, row in enumerate(watched(rows, log, rows)):
            assert row == (k // 2, {"a": k // 2 + (0 if k % 2 else 0.5)})
    assert len(held) == 16  # eight while it reads the file, and eight while it merges
    assert (k, log.fraction) == (7999, 1)
    assert any("sorted" in note for note in log.notes)
    assert max(held) < 500_000  # the rows themselves take 3 MB
