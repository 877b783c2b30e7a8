import numpy as np
import pytest

from support import table, tiersense

PLANT = """
plant:
  vertices:
    tank: {capacitance: 1000, initial: 20, initial_std: 0.01}
  sources:
    - {into: tank, power: P}
inputs:
  P: {scale: 1000}
sensors:
  T: {measures: tank, std: 0.1}
observers: {auto: {periods: [1]}}
forecast: {horizon: 20, limits: {tank: {max: 25}}}
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.yaml").write_text(PLANT)
    (tmp_path / "log.csv").write_text("P,T\n" + "0,20\n" * 11)


@pytest.mark.parametrize("plan", ["time,P,remark\n11,0.5,on\n", "P\n0.5\n0.5\n"])
def test_it_writes_the_columns_of_replay_for_the_ticks_after_the_log_and_follows_the_plan(tmp_path, plan):
    (tmp_path / "plan.csv").write_text(plan)
    done = tiersense("forecast", "plant.yaml", "log.csv", "--dt", 1, "--inputs", "plan.csv", "-o", "out.csv")
    out = table("out.csv")
    assert list(out) == ["time", "tank", "tank.std"]
    assert out["time"].tolist() == list(range(11, 31))
    assert out["tank"] == pytest.approx(20 + 0.5 * np.arange(20))
    assert "tank reaches its max of 25 in 11 s (11 to 11 s)" in done.stderr
    assert ("not read, as no channel has these names: remark" in done.stderr) == ("remark" in plan)


@pytest.mark.parametrize(
    ("plan", "said"),
    [
        ("time,T,PP\n11,1,2\n", "plan.csv: the plan has the column 'PP', which is not an input"),
        ("time,P\n11,1\n12,\n", "plan.csv: the plan has no value of P at t = 12"),
    ],
)
def test_a_bad_plan_is_named_and_leaves_no_output(tmp_path, plan, said):
    (tmp_path / "plan.csv").write_text(plan)
    flags = "--dt", 1, "--horizon", 5, "--inputs", "plan.csv", "-o", "out.csv"
    assert said in tiersense("forecast", "plant.yaml", "log.csv", *flags, status=2).stderr
    assert not (tmp_path / "out.csv").exists()
