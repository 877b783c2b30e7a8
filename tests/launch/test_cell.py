"""launch/cell.yaml through the real command, on cycles that the fit never saw."""

import numpy as np
import pytest
import yaml

from fixtures.cell import BIAS_STATE, LAUNCH, replay, score
from support import shared, table, tiersense
from tiersense.nodes.estimators.base import Readings
from tiersense.nodes.estimators.kalman import ExtendedKalmanFilter
from tiersense.nodes.models.cell import Cell

US06 = "data/cell/drive_25C_us06.csv"


def test_a_measured_log_is_read_as_it_is_and_tracked_within_honest_bands(tmp_path):
    (tmp_path / "log.csv").write_text("".join(shared(US06).read_text().splitlines(True)[:501]))
    tiersense("replay", LAUNCH, "log.csv", "-o", "out.csv", cwd=tmp_path)
    out = table(tmp_path / "out.csv")
    error = out["soc"] - (1 - table(tmp_path / "log.csv")["discharged_Ah"] / 2.997)
    assert np.sqrt(np.mean(error**2)) < 0.0065
    assert np.mean(abs(error) > 3 * out["soc.std"]) < 0.05
    assert np.median(out["soc.std"]) < 0.02


def test_a_start_under_load_and_25_points_wrong_is_mended():
    rms, outside = score(replay(shared(US06), cut=0.45))
    assert rms < 2 and outside < 5


def test_the_bias_state_finds_an_offset_in_the_current():
    log = table(shared(US06))
    cell = Cell(**yaml.safe_load(LAUNCH.read_text())["models"]["cell"]["parameters"], **BIAS_STATE)
    estimator, voltage = ExtendedKalmanFilter(cell), np.array([0])
    belief = estimator.start(*cell.start())
    inputs = np.column_stack([log["current_A"] + 0.1, log["cell_temp_C"]])
    for u, reading in zip(inputs, log["voltage_V"][:, None], strict=True):
        readings = Readings(voltage, reading, cell.output_noise(belief.mean, u)[:1] ** 2)
        belief = estimator.predict(estimator.update(belief, u, readings), u, 1.0)
    assert belief.mean[cell.states.index("bias")] == pytest.approx(0.1, abs=0.05)
    # Counting this current would end 4.5 points low.
    assert belief.mean[0] == pytest.approx(1 - log["discharged_Ah"][-1] / 2.997, abs=0.015)


def test_the_scenario_starts_wrong_and_is_tracked(tmp_path):
    tiersense("simulate", LAUNCH, "--duration", 110, "-o", "log.csv", "--truth", "truth.csv", cwd=tmp_path)
    tiersense("replay", LAUNCH, "log.csv", "-o", "out.csv", cwd=tmp_path)
    truth, found = table(tmp_path / "truth.csv")["soc"], table(tmp_path / "out.csv")["soc"]
    assert truth[0] == pytest.approx(0.95)
    assert abs(found - truth)[100:].max() < 0.03
