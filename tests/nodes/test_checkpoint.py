import numpy as np
import pytest

from tiersense.nodes.checkpoint import Checkpoint


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "one.checkpoint"
    Checkpoint(path, "abc", True, pytest.fail).save(
        {"P": np.arange(8.0).reshape(2, 2, 2), "tick": 7}, wait=True
    )
    return path


def test_a_checkpoint_reads_back_and_leaves_no_other_file(saved):
    state = Checkpoint(saved, "abc", True, pytest.fail).load()
    assert state["tick"] == 7
    assert state["P"].tolist() == [[[0, 1], [2, 3]], [[4, 5], [6, 7]]]
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(
    ("harm", "reason"),
    [
        (lambda data: data[:-9], "torn"),
        (lambda data: b"", "torn"),
        (lambda data: data[:-20] + b"\xff" + data[-19:], "torn"),
        (lambda data: data.replace(b"abc", b"xyz"), "different model"),
        (lambda data: data.replace(b"checkpoint 2", b"checkpoint 3"), "newer release"),
    ],
)
def test_an_unusable_checkpoint_is_kept_under_another_name_with_a_message(saved, harm, reason):
    told, data = [], harm(saved.read_bytes())
    for _ in range(2):
        saved.write_bytes(data)
        assert Checkpoint(saved, "abc", True, told.append).load() is None
    assert reason in told[0]
    assert [path.read_bytes() for path in saved.parent.glob("*.aside*")] == [data, data]


def test_a_folder_that_cannot_be_written_is_reported_once(tmp_path):
    told = []
    checkpoint = Checkpoint(tmp_path / "gone" / "one.checkpoint", "abc", False, told.append)
    for _ in range(3):
        checkpoint.save({}, wait=True)
    assert len(told) == 1
    assert "estimation goes on" in told[0]
