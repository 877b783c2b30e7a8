import gzip
import math
import os
import random
import threading

import pytest

from tiersense.graphs.errors import InputError
from tiersense.orchestrator.logs import LogOptions, open_log, source

CLEAN = "time,T_tank,load\n0,20.5,1200.5\n1.5,-1.25,300\n"
ROWS = [(0, {"T_tank": 20.5, "load": 1200.5}), (1.5, {"T_tank": -1.25, "load": 300})]
CHANNELS = ["T_tank", "load"]
BODY = CLEAN.split("\n", 1)[1]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
DEGREES = CLEAN.replace("T_tank", "T_tank [°C]")

SAME = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    **{name: DEGREES.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "quoted decimal commas": 'time,T_tank,load\n0,"20,5","1200,5"\n"1,5","-1,25",300\n',
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "space after commas": CLEAN.replace(",", ", "),
    "numpy header": "# " + CLEAN.replace(",", " "),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Test of T_tank, with load\n\n" + CLEAN,
    "export details": "Date,2024-03-01,\nTime,12:00:00,\nOperator,A. N. Other,\nRate,10,\n,,\n" + CLEAN,
    "group names": ",Tank,Power\n" + CLEAN,
    "unit row": "time,T_tank,load\ns,°C,1/min\n" + BODY,
    "unit on a second line of the cell": 'time,"T_tank\n[degC]",load\n' + BODY,
    "case and spaces": " TIME , t tank (C),Load \n" + BODY,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "comments and totals": CLEAN + "# stopped\nTotal,19.25,1500.5\n",
    "repeated header": CLEAN.replace("\n1.5", "\ntime,T_tank,load\n1.5"),
    "typography": CLEAN.replace("-", "\u2212").replace("20.5", "\uff12\uff10\uff0e\uff15"),
    "zeros after a power cut": CLEAN + "\0" * 300,
    "json lines": '{"t":0,"values":{"T_tank":20.5,"load":1200.5}}\n'
    '{"values":{"T_tank":-1.25,"load":"300"},"t":1.5,"seq":2}\n',
    "flat json lines": '{"time":1.5,"t tank":-1.25,"load":300}\n{"time":0,"t tank":20.5,"load":1200.5}',
}


@pytest.mark.parametrize("channels", [CHANNELS, None])
@pytest.mark.parametrize("form", SAME)
def test_every_way_of_saving_a_log_gives_the_same_rows(read, form, channels):
    rows, _ = read(SAME[form], channels)
    assert [(t, list(values.values())) for t, values in rows] == [(t, list(v.values())) for t, v in ROWS]
    assert channels is None or rows == ROWS


def test_a_clean_log_has_no_notes_and_ends_at_full_progress(read):
    _, log = read(CLEAN, ["load", "absent"])
    assert (log.columns, log.unused, log.notes, log.fraction) == (["load"], ["T_tank"], [], 1)


@pytest.mark.parametrize(
    ("form", "note"),
    [("title", "line 1"), ("unit row", "line 2"), ("cp1252", "--encoding"), ("repeated header", "line 3")],
)
def test_what_is_skipped_or_assumed_is_noted_once(read, form, note):
    [only] = read(SAME[form])[1].notes
    assert note in only


def test_empty_cells_are_absent_and_bad_cells_are_kept(read):
    [(_, values)], _ = read("time,a,b,c,d\n0,,#N/A,inf,NaN\n")
    assert math.isnan(values.pop("d"))
    assert values == {"b": "#N/A", "c": math.inf}


def test_an_exact_name_wins_over_a_loose_one(read):
    rows, log = read("time,t1,T1,V [V],v\n0,1,2,3,4\n", ["T1", "v", "V"])
    assert rows == [(0, {"T1": 2, "V": 3, "v": 4})]
    assert log.unused == ["t1"]


def test_another_code_page_is_read_when_named(read):
    content = "time,бак\n0,1\n".encode("cp1251")
    assert read(content, ["бак"], encoding="cp1251")[0] == [(0, {"бак": 1})]
    with pytest.raises(InputError, match="--encoding"):
        read(content, ["бак"])


def test_an_ambiguous_number_is_settled_by_the_rest_of_the_file_or_by_the_option(read):
    ambiguous = "time\ta\n0\t1,234\n"
    assert read(ambiguous + "1\t0,5\n")[0][0].values == {"a": 1.234}
    assert read(ambiguous + "1\t2,000.5\n")[0][0].values == {"a": 1234}
    assert read(ambiguous, decimal=",")[0][0].values == {"a": 1.234}
    assert read(ambiguous, decimal=".")[0][0].values == {"a": 1234}


@pytest.mark.parametrize("content", [CLEAN + "3,21", SAME["json lines"] + '{"t":3,"val'])
def test_a_torn_last_line_is_skipped_with_a_note(read, content):
    rows, log = read(content)
    assert rows == ROWS
    assert "torn" in log.notes[0]


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ("", None, "empty"),
        ("\n \n", None, "empty"),
        ("time,load\n", None, "no rows"),
        (BODY, 1, "no header"),
        (gzip.compress(CLEAN.encode(), mtime=0), None, "Unpack"),
        (b"PK\x03\x04abc", None, "workbook"),
        (random.Random(1).randbytes(2000), None, "binary"),
        ('[{"t": 0}]', 1, "JSON array"),
        (CLEAN + "3,1\n4,1,2\n", 4, "3 cells.*has 2"),
        (EUROPEAN.replace(";", ","), 2, "decimal commas"),
        (CLEAN + '3,"1,2\n4,1,2\n', 4, "quote"),
        (CLEAN + ",1,2\n", 4, "no time"),
        (CLEAN + "nan,1,2\n", 4, "'nan' as a time"),
        ("Title\ntime,T_tank,lood\n0,1,2\n", 2, "'load'.*Did you mean 'lood'"),
        ("time,Load,LOAD [W]\n0,1,2\n", 1, "both 'load'"),
        ("time,load,load\n0,1,2\n", 1, "both 'load'"),
        ("time,name,value,unit,state\n0,load,2.5,W,ok\n", 1, "no column"),
        ("load,T_tank\n1,2\n", 1, "--dt"),
        ("time\tload\n0\t1,234\n", 2, "1.234 or 1234.*--decimal"),
        ("time;load\n0;1,5\n1;1.234\n", 3, "--decimal"),
        ('{"t":0,"load":1}\n{"t":1,}\n', 2, "not valid JSON"),
        ('{"t":0,"load":1}\n{"load":1}\n', 2, "no time"),
        ('{"load":1}\n', 1, "--dt"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_log_gets_the_file_the_line_and_the_mend(read, content, line, words):
    with pytest.raises(InputError, match="(?s)" + words) as caught:
        read(content, CHANNELS, ["load"])
    assert caught.value.file.endswith("log.csv")
    assert caught.value.line == line
    assert caught.value.mend


def test_a_log_that_matches_no_channel_is_refused(read):
    with pytest.raises(InputError, match="no column is named after a channel"):
        read(CLEAN, ["flow"])


def test_an_overlong_line_states_the_limit(read, monkeypatch):
    monkeypatch.setattr(source, "LONGEST_LINE", 1000)
    with pytest.raises(InputError, match=r":4: .*1,000"):
        read(CLEAN + "1," * 600)


@pytest.mark.parametrize(("name", "words"), [("absent.csv", "no such file"), (".", "folder")])
def test_a_path_that_is_no_file_is_refused(tmp_path, name, words):
    with pytest.raises(InputError, match=words), open_log(tmp_path / name):
        pass


def test_a_named_pipe_is_read_like_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=(EUROPEAN,), daemon=True).start()
    with open_log(tmp_path / "pipe") as log:
        assert list(log) == ROWS


def test_rows_appended_after_opening_are_left_for_the_next_run(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(CLEAN)
    with open_log(path) as log:
        path.write_text(CLEAN + "1,2,3\n")
        assert list(log) == ROWS


@pytest.mark.parametrize(
    "option",
    [
        {"dt": 0},
        {"dt": math.nan},
        {"time_unit": "y"},
        {"encoding": "hex"},
        {"delimiter": ";;"},
        {"decimal": ";"},
    ],
)
def test_a_bad_option_is_named_by_its_flag(option):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        LogOptions(**option)


def test_damage_gives_rows_in_order_or_an_input_error(read):
    rng = random.Random(7)
    dated = "Date;Time;load\n13.01.2024;10:00:00;1,5\n14.01.2024;10:00:01;2\n"
    samples = [each.encode() if isinstance(each, str) else each for each in [*SAME.values(), dated, dated]]
    for _ in range(600):
        data = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 3)] = rng.choices(
                b',;."\n\t :-/019eT{}[]#\0\xff', k=rng.randint(0, 2)
            )
        try:
            times = [row.t for row in read(bytes(data), rng.choice([None, CHANNELS]))[0]]
        except InputError as error:
            assert error.file and error.mend
        else:
            assert times == sorted(times)
