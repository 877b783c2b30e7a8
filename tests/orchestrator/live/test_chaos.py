"""A short run of benchmarks/kills.py, and proof that its audit can fail."""

from dataclasses import replace

import pytest

from fixtures.audit import audit_alarms, audit_estimates, audit_samples, undisturbed
from fixtures.chaos import Fault, endure

pytestmark = pytest.mark.hosts

FAULTS = [
    Fault("partition", "site", 0.8, loses=True),
    Fault("partition", "subscriber", 3.0, loses=True),
    Fault("kill", "loop1", 0.1, False),
    Fault("kill", "the bus", 0.1, False),
    Fault("hang", "loop3", 1.0, False),
    Fault("partition", "west", 1.0, loses=True),
    Fault("hang", "the bus", 1.2, False),
    Fault("kill", "loops23", 0.1, False),
    Fault("kill", "launcher desk", 0.1, False),
    Fault("kill", "launcher west", 0.1, False),
]


def test_kills_hangs_and_partitions_lose_no_sample_and_no_alarm(tmp_path):
    outcome = endure(FAULTS, tmp_path, seed=1, least_ticks=240)
    means, calm = undisturbed(outcome)
    samples, estimates = audit_samples(outcome), audit_estimates(outcome, means)
    alarms = audit_alarms(outcome, calm)
    assert outcome.acknowledged
    assert (samples["lost"], samples["doubled"], samples["miscounted"]) == ([], [], 0)
    assert (estimates["wrong"], estimates["disordered"]) == ([], 0) and estimates["statuses"]["ok"]
    assert (alarms["lost"], alarms["not recorded"], alarms["streams differ"]) == ([], [], False)
    assert alarms["due"] >= 2

    first, second, *rest = outcome.recorded
    spoilt = audit_samples(outcome._replace(recorded=[second, second, *rest]))
    assert (len(spoilt["lost"]), len(spoilt["doubled"])) == (1, 1), first
    good = next(one for one in outcome.estimates["loop1"] if one.status == "ok")
    wrong = replace(good, mean=good.mean | {"tank1": good.mean["tank1"] + 9 * good.std["tank1"]})
    assert audit_estimates(outcome._replace(estimates={"loop1": [wrong]}), means)["wrong"]
    assert len(audit_alarms(outcome._replace(alarms=[]), calm)["lost"]) == alarms["due"]
