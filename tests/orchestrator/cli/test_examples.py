from support import ROOT, tiersense


def test_every_example_is_listed_with_what_it_is():
    rows = [line.split() for line in tiersense("examples").stdout.splitlines() if line[:1].islower()]
    assert [row[0] for row in rows] == [file.stem for file in sorted((ROOT / "launch").glob("*.yaml"))]
    assert min(map(len, rows)) > 4


def test_a_path_into_a_clone_that_is_not_there_leads_to_the_example(tmp_path):
    assert "write just `cell`" in tiersense("check", "launch/cell.yaml", cwd=tmp_path, status=2).stderr


def test_a_copy_brings_its_own_code_and_never_overwrites_an_edit(tmp_path):
    tiersense("examples", "buoys", "-o", "mine", cwd=tmp_path)
    assert sorted(file.name for file in (tmp_path / "mine").iterdir()) == ["buoys.py", "buoys.yaml"]
    copy = tmp_path / "mine" / "buoys.yaml"
    copy.write_text(edited := copy.read_text().replace("name: buoys", "name: mine"))
    assert tiersense("check", copy).stdout.startswith("mine: 1 model, 8 sensors")
    assert "would overwrite" in tiersense("examples", "buoys", cwd=copy.parent, status=2).stderr
    assert copy.read_text() == edited
    assert "'buoys'" in tiersense("examples", "bouys", cwd=tmp_path, status=2).stderr
