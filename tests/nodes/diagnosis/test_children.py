from fixtures import children


def test_a_parent_flags_only_the_child_whose_reports_leap_and_clears_it_when_they_return():
    found = children.alarms(children.watched_rig(), 0, 900, "loop2", children.offset(8.0), start=600, end=800)
    assert [(one["observer"], one["suspects"], one["state"], one["t"]) for one in found] == [
        ("loops23", ["loop2"], "raised", 600),
        ("loops23", ["loop2"], "cleared", 800),
    ]
    assert abs(found[0]["size"] - 8) < 0.5
