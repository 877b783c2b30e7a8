import numpy as np
import pytest

from fixtures import children
from tiersense.nodes.diagnosis.children import ChildCheck


def test_a_parent_flags_only_the_child_whose_reports_leap_and_clears_it_when_they_return():
    found = children.alarms(children.watched_rig(), 0, 900, "loop2", children.offset(8.0), start=600, end=800)
    assert [(one["observer"], one["suspects"], one["state"], one["t"]) for one in found] == [
        ("loops23", ["loop2"], "raised", 600),
        ("loops23", ["loop2"], "cleared", 800),
    ]
    assert abs(found[0]["size"] - 8) < 0.5


def records_of(check, innovations, std=0.01):
    records = [check.start()]
    for innovation in innovations:
        records.append(check.test(records[-1], np.eye(2), innovation, np.full(2, std**2), True))
    return records


def still_then(leap):
    innovations = 0.01 * np.random.default_rng(0).standard_normal((100, 2))
    innovations[80, 0] += leap
    return innovations


@pytest.mark.parametrize(("std", "flagged"), [(0.01, True), (0.5, False)])
def test_a_leap_within_the_child_s_own_band_is_not_flagged(std, flagged):
    records = records_of(ChildCheck(["a", "b"], 1e-5, 10, ""), still_then(1.0), std)
    assert any(record.ages[0] for record in records) == flagged


@pytest.mark.parametrize(("leap", "flagged"), [(1.5, False), (30.0, True)])
def test_a_calibrated_parent_allows_the_leaps_of_its_healthy_log(leap, flagged):
    muted = ChildCheck(["a", "b"], 0.0, 10, "")
    calibration = muted.calibrate(records_of(muted, still_then(1.0)))
    assert calibration["peaks"]["a"][0] == pytest.approx(1.0, abs=0.05)
    records = records_of(ChildCheck(["a", "b"], 1e-5, 10, "", calibration), still_then(leap))
    assert any(record.ages[0] for record in records) == flagged
