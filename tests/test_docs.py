"""The manual's links lead somewhere, and its tutorial does what it says."""

import re
import shlex
import subprocess
import sys

import pytest

from running import Running
from support import ROOT, table, tiersense
from tiersense.nodes.core.status import WORDS
from tiersense.orchestrator.monitor.formats import MEANINGS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_has_its_file_and_heading(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], file


def test_every_status_is_explained_in_the_manual_and_the_monitor():
    statuses = (ROOT / "docs" / "operations.md").read_text().split("## Failures")[0]
    explained = re.findall(r"^\| `([a-z-]+)` \|", statuses, re.MULTILINE)
    assert explained[: len(WORDS)] == WORDS
    assert sorted(explained) == sorted(MEANINGS)


def test_the_manuals_own_model_and_estimator_run_in_real_processes(tmp_path):
    for name, code in zip(("swing.py", "blend.py"), blocks("models.md", "python"), strict=True):
        (tmp_path / name).write_text(code)
    text = blocks("models.md", "yaml")[0]
    (tmp_path / "swing.yaml").write_text(text)
    (tmp_path / "blend.yaml").write_text(text.replace("unscented", "{type: blend.py:Blend, share: 0.2}"))
    tiersense("simulate", "swing.yaml", "-o", "log.csv", "--truth", "truth.csv", cwd=tmp_path)
    truth = table(tmp_path / "truth.csv")["rate"][100:]
    for name, most in (("swing", 0.05), ("blend", 0.2)):
        files = [tmp_path / file for file in (f"{name}.yaml", "log.csv")]
        tiersense("replay", *files, "-o", tmp_path / "out.csv", "--distributed")
        assert (table(tmp_path / "out.csv")["rate"][100:] - truth).std() < most * truth.std()


def test_the_manuals_notebook_estimates_the_middle_of_the_rod_within_its_band(capsys):
    exec(blocks("python.md", "python")[0], {})
    mean, std, truth = map(float, capsys.readouterr().out.split())
    assert truth > 25
    assert abs(mean - truth) < 3 * std < 0.5


def test_the_tutorial_leads_to_a_live_estimate_of_the_junction(tmp_path):
    (tmp_path / "cooler.yaml").write_text(blocks("tutorial.md", "yaml")[0])
    check, offline, _ = blocks("tutorial.md", "sh")
    for line in (check + offline).splitlines():
        tiersense(*shlex.split(line)[1:], cwd=tmp_path)
    error = table(tmp_path / "estimates.csv")["junction"] - table(tmp_path / "truth.csv")["junction"]
    assert abs(error[60:]).max() < 1

    with Running(tmp_path / "cooler.yaml") as network:
        sensor, user = (
            code.replace('"bench")', f'"bench", "{network.bus}")').replace(
                "Subscriber()", f'Subscriber("{network.bus}")'
            )
            for code in blocks("tutorial.md", "python")
        )
        programs = [
            subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True)
            for code in (user, sensor)
        ]
        try:
            network.collect().reach(0, ["leaf1"])
            lines = [programs[0].stdout.readline() for _ in range(3)]
        finally:
            for program in programs:
                program.kill()
                program.communicate()
    assert re.fullmatch(r"the junction is below [\d.]+ degC \(ok\)\n", lines[-1])
