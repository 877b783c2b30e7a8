"""The folder that keeps a network's checkpoints.

`folder` holds it, and replaces its files. When the plan has changed, `resume` finds out what they are of, and
has `planning.transfer` make those of the new plan. `format1` gives names to checkpoints that have none.
"""
