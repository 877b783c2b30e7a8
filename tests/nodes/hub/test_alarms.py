from types import SimpleNamespace

from tiersense.nodes import Alarm
from tiersense.nodes.core.messages import Estimates
from tiersense.nodes.hub.alarms import MOST_RESIZES, Alarms


def told(*ticks):
    tracker = Alarms(SimpleNamespace(routes=[SimpleNamespace(members={"leaf": []})]), lambda tick: 2.0 * tick)
    each = (
        Estimates(0, 0, tick, None, None, b"", [], [], [], [(0, one) for one in held])
        for tick, held in enumerate(ticks)
    )
    return [body for estimates in each for body in tracker.take(estimates)], tracker


def test_an_alarm_that_stays_active_is_published_once_and_cleared_with_its_last_size():
    first = Alarm("k", "load", ["tank"], 300.0, 20.0, "W", age=6.0)
    news, tracker = told([], [first], [first._replace(size=310.0)], [], [])
    assert [(one["state"], one["t"], one["size"]) for one in news] == [
        ("raised", 2, 300),
        ("cleared", 6, 310),
    ]
    assert news[0]["since"] == -4
    assert news[0]["id"] == news[1]["id"]
    assert not tracker.active()


def test_an_alarm_is_revised_for_new_suspects_and_only_a_few_times_for_its_size():
    both = Alarm("k", "load", ["a", "b"], 1.0, 1.0)
    news, _ = told([both], [both._replace(suspects=["b", "a"])], [both._replace(suspects=["b"])])
    assert [(one["suspects"], one["revised"]) for one in news] == [(["a", "b"], False), (["b"], True)]
    news, tracker = told(*([both._replace(size=2.0**k, size_std=3.0**-k)] for k in range(9)))
    assert len(news) == 1 + MOST_RESIZES
    assert tracker.active()[0]["size"] == 256
