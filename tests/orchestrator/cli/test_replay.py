import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.linalg import expm

from support import shared, table, tiersense
from tiersense.orchestrator import System
from tiersense.orchestrator.launchfile import load
from tiersense.orchestrator.planning import design

PAIR = """
plant:
  defaults: {initial: 20, initial_std: 2, disturbance: 30}
  vertices: {a: {capacitance: 100}, b: {capacitance: 400}}
  sources: [{into: a, power: heater}]
  edges: [{type: conduction, from: a, to: b, conductance: link}]
sensors:
  Ta: {measures: a, std: 0.2, scale: 0.1, offset: -5}
  Tb: {measures: b, std: 0.1, fuse: false}
observers: {auto: {periods: [0.1, 1]}}
"""


@pytest.fixture
def pair(tmp_path):
    (tmp_path / "pair.yaml").write_text(PAIR)
    return tmp_path / "pair.yaml"


def replayed(tmp_path, *arguments):
    tiersense("replay", *arguments, "-o", tmp_path / "out.csv")
    return table(tmp_path / "out.csv")


def scored(estimates, truth):
    names, start = list(truth)[1:], len(truth["time"]) // 10
    errors = np.array([estimates[name] - truth[name] for name in names])[:, start:]
    stds = np.array([estimates[f"{name}.std"] for name in names])[:, start:]
    return np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) < 1.96 * stds), stds.mean()


def test_a_closed_plant_with_a_switching_edge_matches_filterpy_and_never_sees_its_validation_sensor(
    pair, tmp_path
):
    random = np.random.default_rng(0)
    rows = np.c_[
        np.arange(60) / 10, random.uniform(0, 50, 60), random.choice([0, 80], 60), random.normal(250, 2, 60)
    ]
    np.savetxt(
        tmp_path / "log.csv",
        np.c_[rows, np.full(60, 999)],
        delimiter=",",
        header="time,heater,link,Ta,Tb",
        comments="",
    )
    ours = replayed(tmp_path, pair, tmp_path / "log.csv")

    theirs, C = KalmanFilter(2, 1), np.array([100.0, 400.0])
    theirs.x, theirs.P, theirs.H, theirs.R = np.full(2, 20.0), 4 * np.eye(2), np.eye(1, 2), 0.04 * np.eye(1)
    for tick, (t, heater, link, raw) in enumerate(rows):
        theirs.update(raw * 0.1 - 5)
        assert ours["time"][tick] == t
        assert [ours["a"][tick], ours["b"][tick]] == pytest.approx(theirs.x, abs=1e-9)
        assert [ours["a.std"][tick], ours["b.std"][tick]] == pytest.approx(
            theirs.P.diagonal() ** 0.5, abs=1e-9
        )
        A = link * np.array([[-1, 1], [1, -1]]) / C[:, None]
        held = expm(0.1 * np.block([[A, np.eye(2)], [np.zeros((2, 4))]]))
        van_loan = expm(0.1 * np.block([[-A, np.diag((30 / C) ** 2)], [np.zeros((2, 2)), A.T]]))
        theirs.predict(np.array([heater, 0]) / C, held[:2, 2:], held[:2, :2], held[:2, :2] @ van_loan[:2, 2:])


def test_the_centralized_scheme_matches_the_rigs_reference(tmp_path):
    case = shared("cases/rig")
    ours = replayed(tmp_path, case / "plant.yaml", case / "log.csv", "--scheme", "centralized")
    reference = table(case / "centralized.csv")
    assert list(ours) == list(reference)
    np.testing.assert_allclose(list(ours.values()), list(reference.values()), atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("name", "setting", "largest"),
    [("rig", "", 24), ("building", "max_order: 100", 100)],
)
def test_the_hierarchy_is_as_good_as_the_reference_filter(tmp_path, name, setting, largest):
    case, plant = shared(f"cases/{name}"), tmp_path / "plant.yaml"
    plant.write_text((case / "plant.yaml").read_text() + setting)
    truth = table(case / "truth.csv")
    rmse, inside, std = scored(replayed(tmp_path, plant, case / "log.csv"), truth)
    best_rmse, best_inside, best_std = scored(table(case / "centralized.csv"), truth)
    assert rmse < 1.05 * best_rmse
    assert inside > best_inside - 0.05
    assert std < 1.5 * best_std
    assert max(len(node.model.states) for node in design(load(plant)).nodes) <= largest


def test_seven_processes_give_the_numbers_of_one(tmp_path):
    tiersense("simulate", "rig", "-o", tmp_path / "log.csv", "--duration", 180)
    alone = replayed(tmp_path, "rig", tmp_path / "log.csv")
    done = tiersense("replay", "rig", tmp_path / "log.csv", "--distributed", "-o", tmp_path / "many.csv")
    assert "from 7 processes" in done.stderr
    np.testing.assert_allclose(
        list(table(tmp_path / "many.csv").values()), list(alone.values()), atol=1e-9, rtol=0
    )


@pytest.mark.parametrize(
    ("log", "flags", "words"),
    [
        ("time,heatr,link,Ta\n0,1,1,250\n", [], ["log.csv:1", "'heater'", "Did you mean 'heatr'?"]),
        ("time,heater,link\n0,1,1\n", [], ["log.csv:1", "'Ta'", "--allow-missing"]),
        ("heater,link,Ta\n1,1,250\n", [], ["--dt"]),
        ("time,heater,link,Ta\n0,1,open,250\n", [], ["no usable value of link", "default"]),
        ("time,heater,link,Ta\n0.01,1,1,250\n", [], ["does not reach a tick"]),
        ("time,heater,link,Ta\n0,1,1,250\n", ["--scheme", "central"], ["Did you mean 'centralized'?"]),
    ],
)
def test_bad_input_names_its_cause_and_keeps_the_old_output(pair, tmp_path, log, flags, words):
    (tmp_path / "log.csv").write_text(log)
    (tmp_path / "out.csv").write_text("precious")
    message = tiersense(
        "replay", pair, tmp_path / "log.csv", "-o", tmp_path / "out.csv", *flags, status=2
    ).stderr
    assert all(word in message for word in words), message
    assert (tmp_path / "out.csv").read_text() == "precious"
    assert len(list(tmp_path.iterdir())) == 3


def test_no_command_overwrites_its_input(pair, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text(text := "time,heater,link,Ta\n0,1,1,250\n")
    for arguments in (["replay", pair, log, "-o", log], ["simulate", pair, "--inputs", log, "-o", pair]):
        assert "would overwrite" in tiersense(*arguments, status=2).stderr
    assert (log.read_text(), pair.read_text()) == (text, PAIR)


def test_what_is_dropped_or_missing_is_told(pair):
    log = "time,heater,link,Ta,spare\n0,1,1,250,0\n0.1,1,1,inf,0\n0.2,1,1,ERR,0\n0.3,1,1,1e6,0\n"
    done = tiersense("replay", pair, "-", "-o", "-", input=log)
    assert len(done.stdout.splitlines()) == 5
    assert all(word in done.stderr for word in ("not-finite: Ta", "not-a-number: Ta", "spike: Ta", "spare"))


def test_statuses_are_extra_columns_and_the_notes_give_their_times_briefly(pair):
    pair.write_text(PAIR.replace("[0.1, 1]", "[1, 10]") + "inputs: {heater: {timeout: 2}}\n")
    missing = [*range(10, 30), *(t for t in range(100, 300) if t % 10 < 4)]
    log = "time,heater,link,Ta\n" + "".join(f"{t},{'' if t in missing else 0},1,250\n" for t in range(300))
    plain, done = (tiersense("replay", pair, "-", "-o", "-", *flag, input=log) for flag in ([], ["--status"]))
    before, last = zip(*(line.rsplit(",", 1) for line in done.stdout.splitlines()), strict=True)
    stale = [t for t in missing if t - 2 in missing]
    assert list(before) == plain.stdout.splitlines()
    assert list(last) == ["leaf1.status", *("stale-input" if t in stale else "ok" for t in range(300))]
    (note,) = (line for line in done.stderr.splitlines() if "had the status" in line)
    assert (
        f"{len(stale)} estimates had the status stale-input: leaf1 from t = 12 to 29, and on and off" in note
    )
    assert note.endswith("to 293") and note.count("from t") == 5


def test_learnt_parameters_are_written_at_each_tick_and_a_notebook_has_the_same(pair, tmp_path):
    log, out = tmp_path / "log.csv", tmp_path / "learnt.csv"
    # The sensor reads 20 degC and rises by 1 K/s under 110 W, so `a` has 110 J/K.
    log.write_text("time,heater,link,Ta\n" + "".join(f"{t},110,0,{250 + 10 * t}\n" for t in range(40)))
    arguments = "replay", pair, log, "-o", tmp_path / "out.csv", "--parameters"
    assert "`tolerance`" in tiersense(*arguments, out, status=2).stderr and not out.exists()
    assert "would be one file" in tiersense(*arguments, tmp_path / "out.csv", status=2).stderr
    text = PAIR.replace("capacitance: 100", "capacitance: 100 +- 20%").replace("[0.1, 1]", "[1, 10]")
    pair.write_text(text.replace("disturbance: 30", "disturbance: 1"))
    tiersense(*arguments, out)
    (_, t), (name, mean), (std_name, std) = table(out).items()
    assert (t.tolist(), std_name) == (list(range(40)), f"{name}.std")
    assert (mean[0], std[0]) == pytest.approx((100, 20), rel=0.05)
    assert abs(mean[-1] - 110) < 2 * std[-1] < 4
    columns = table(log)
    result = System.load(pair).estimate(columns.pop("time"), columns | {"Tb": np.nan})
    np.testing.assert_allclose([result.parameters[name], result.parameters_std[name]], [mean, std])


def test_smoothing_the_reference_rig_beats_the_best_filter_with_honest_bands(tmp_path):
    folder = shared("cases/rig")
    for name in ("log.csv", "truth.csv", "centralized.csv"):
        (tmp_path / name).write_text("".join((folder / name).read_text().splitlines(True)[:301]))
    truth, best = table(tmp_path / "truth.csv"), table(tmp_path / "centralized.csv")
    rmse, inside, _ = scored(
        replayed(tmp_path, folder / "plant.yaml", tmp_path / "log.csv", "--smooth"), truth
    )
    assert rmse < 0.95 * scored(best, truth)[0]
    assert inside > 0.93


def test_smoothing_writes_the_same_columns_and_ticks_and_ends_at_the_filters_estimate(pair, tmp_path):
    (tmp_path / "log.csv").write_text(
        "time,heater,link,Ta\n" + "".join(f"{tick / 10},10,80,{250 + tick % 3}\n" for tick in range(30))
    )
    filtered, ours = (replayed(tmp_path, pair, tmp_path / "log.csv", *flag) for flag in ([], ["--smooth"]))
    assert list(ours) == list(filtered)
    assert list(ours["time"]) == list(filtered["time"])
    assert [column[-1] for column in ours.values()] == pytest.approx([one[-1] for one in filtered.values()])
    assert ours["b.std"][0] < filtered["b.std"][0] / 2
    arguments = "replay", pair, tmp_path / "log.csv", "-o", tmp_path / "out.csv", "--smooth", "--distributed"
    assert "--smooth runs in one process" in tiersense(*arguments, status=2).stderr
