import numpy as np

from fixtures import plants
from tiersense.orchestrator.fitting import read_run


def test_bursts_are_dropped_and_an_outage_and_an_empty_sensor_are_named():
    noise = np.random.default_rng(0).normal(30, 0.2, 400)
    noise[[50, 51, 52, 53, 58]] = -999
    rows = [(float(t), {"u1": 0.05, "u2": 0.05, "T_h1": noise[t]}) for t in range(400) if not 200 < t < 330]
    run = read_run(plants.example("two-state"), rows, "log")
    assert run.samples["T_h1"][1].min() > 29
    said = "\n".join(run.notes)
    assert "5 of T_h1 dropped as spikes" in said
    assert "no reading of T_h2" in said
    assert "nothing from t = 200 to 330" in said
