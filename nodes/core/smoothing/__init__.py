"""Fixed-interval smoothing of a batch of leaves.

`observer` keeps the steps of a run, and afterwards takes them again in blocks, from the last to the first.
`trace` is the leaf loop that notes the linear algebra of each, and `backward` takes the adjoint back through
that. `hindsight` holds what later readings say of parameters, silent inputs and misfits. `common` is for
leaves whose parents estimate common variables.
"""
