"""A pack on one plenum, with a process for each observer."""

from functools import partial

import numpy as np

from fixtures import packs
from fixtures.imperfect import estimated, plan_of, simulated
from fixtures.running import Running, until
from tiersense.nodes import SensorPublisher

LEAVES = ["pack_0", "pack_1", "pack_2"]


def test_the_plenum_is_as_in_a_replay_and_outlives_its_parent(tmp_path):
    launch = packs.in_tens(packs.plenum_sketch(30))
    (file := tmp_path / "pack.yaml").write_text(launch.text)
    rows, truth = simulated(launch, 120)
    expected = estimated(plan_of(launch), rows)
    with Running(file) as network, SensorPublisher("pack", network.bus) as publisher:
        collector = network.collect()

        def feed(first, last):
            for t, row in rows[first:last]:
                publisher.publish(row, t)
            collector.reach(rows[last - 1][0], LEAVES)

        feed(0, 40)
        (victim := network.children()["pack"]).kill()
        until(lambda: f"(pid {victim.pid}) died" in network.output)
        feed(40, 50)
        until(partial(network.has_replaced, "pack", victim))
        feed(50, 120)

    estimates = collector.estimates["pack_0"]
    mean, std = np.array([(one.mean["plenum"], one.std["plenum"]) for one in estimates]).T
    np.testing.assert_allclose(
        [mean[:40], std[:40]], [expected.mean[:40, 0], expected.std[:40, 0]], atol=1e-6
    )
    assert np.abs((mean - truth[:, 0]) / std).max() < 4
    assert (std / expected.std[:, 0]).min() > 0.97
    assert abs(mean[-1] - expected.mean[-1, 0]) < 0.1 * std[-1]
    assert estimates[-1].status == "ok"
