"""The folder that keeps a network's checkpoints.

A checkpoint holds arrays, and the `layout` that names their entries. When the plan has changed, `folder` has
`transfer` fill the new plan's arrays by those names. `format1` gives names to checkpoints that have none.
"""
