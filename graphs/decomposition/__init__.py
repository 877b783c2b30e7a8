"""Planning, on the `nominal` plant.

`partition` cuts it into leaves, and `aggregation` finds super-states, both by `clustering`. `overlap` widens
each leaf to a window, which `region` scores.
"""
