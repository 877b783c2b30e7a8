import math

import numpy as np

from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.reloads import ReloadedReplay
from tiersense.orchestrator.studies.replay import Replay

PAIR = """
plant:
  defaults: {initial: 20, initial_std: 2, disturbance: 3, capacitance: 100}
  vertices: {a: {}, b: {}}
  edges: [{type: conduction, from: a, to: b, conductance: 5}]
sensors:
  Ta: {measures: a, std: 0.2}
  Tb: {measures: b, std: 0.2, fuse: false}
observers:
  top: {period: 10, children: {fast: {period: 1, vertices: [a]}, slow: {period: 5, vertices: [b]}}}
"""


def replayed(*spans):
    plans = [(after, lay_out(design(loads(text)), in_process=True)) for after, text in spans]
    replay = ReloadedReplay(plans, lambda plan, start: Replay(plan, start=start))
    rows = [(t, {"Ta": 20 + 0.1 * math.sin(t), "Tb": 20.0}) for t in range(31) if t not in (11, 12, 13)]
    return np.array([[tick.t, *tick.mean, *tick.std] for tick in replay.run(rows)]), replay.scores()["Tb"]


def test_a_reload_that_changes_only_a_comment_changes_no_row_even_in_a_silence_or_a_slow_leafs_step():
    unbroken, scores = replayed((-math.inf, PAIR))
    reloaded, later = replayed((-math.inf, PAIR), (12.0, PAIR + "# new\n"), (21.0, PAIR))
    np.testing.assert_allclose(reloaded, unbroken, rtol=1e-9)
    assert scores["count"] - 8 <= later["count"] <= scores["count"]  # those between two spans are not scored
