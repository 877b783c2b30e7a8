"""The pack examples, from their launch files to their estimates."""

import numpy as np
import pytest

from fixtures.pack import BIAS, LAUNCH, Run, bar_delta, cycled, rms, rows_of, urban
from support import shared, tiersense
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.launchfile import load, loads
from tiersense.orchestrator.studies.simulation import simulate


def test_four_separate_cells_are_told_apart_within_their_bands():
    rng, launch = np.random.default_rng(0), bar_delta(4)
    truth = [0.4, 0.45, 0.5, 0.55], np.array([0.9, 1, 1.1, 1.2]), np.array([6.5, 7, 7.5, 8])
    pack = cycled(rng, urban(rng, 500), *truth)
    run = Run(launch, rows_of(pack, launch)).finish()
    for kind, most in {"soc": 0.003, "resistance": 0.01, "capacity": 0.35}.items():
        error, std = run.errors(pack, kind)
        assert rms(error) < most
        assert np.mean(abs(error) < 3 * std) > 0.95
    assert run.of(["bias"])[0, -1] == pytest.approx(BIAS, abs=0.15)


def test_the_losses_warm_the_unmeasured_cells_and_their_warmth_is_not_taken_for_resistance():
    launch = load(LAUNCH / "pack.yaml")
    steps = list(simulate(launch, 1, duration=201, seed=1))
    run = Run(launch, [(step.t, step.channels) for step in steps]).finish()
    truth = dict(zip(launch.names, steps[-1].truth, strict=True))
    # Each kelvin takes some 2 % off a cell's resistance.
    for kind, most in {"core": 0.5, "resistance": 0.02, "soc": 0.005}.items():
        names = [f"{kind}{k}" for k in range(1, 9)]
        assert run.of(names)[0, -1] == pytest.approx([truth[name] for name in names], abs=most)
    assert min(truth[f"core{k}"] for k in range(1, 9)) > 22.5


def test_groups_1_and_4_of_the_measured_leaf_pack_are_low(tmp_path):
    lines = shared("data/pack/pack_discharge_1p0C.csv").read_text().splitlines(keepends=True)
    (log := tmp_path / "start.csv").write_text("".join(lines[:400]))
    tiersense("replay", LAUNCH / "leaf-pack.yaml", log, "-o", tmp_path / "out.csv")
    columns = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True, deletechars="")
    offset, std = (
        np.array([columns[f"soc_offset{k}{end}"][60:] for k in range(1, 7)]) for end in ("", ".std")
    )
    assert (offset[[0, 3]] < -2 * std[[0, 3]]).all()
    assert (offset[[1, 2, 4, 5]] > 0).all()


@pytest.mark.parametrize(
    ("new", "problem"),
    [("follows: avrage", "Did you mean 'average'"), ("follows: groups", "no model 'groups' above")],
)
def test_a_model_follows_only_one_above_it(new, problem):
    with pytest.raises(InputError, match=problem):
        loads((LAUNCH / "leaf-pack.yaml").read_text().replace("follows: average", new))
