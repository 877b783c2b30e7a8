"""Variables that are common to many leaves, which their parent estimates. docs/theory.md has the derivation.

A leaf's filter takes them as exact, and follows their effect as `columns` through `errors` and its `loop`. At
every tick its `observer` sends up what its readings say of them. A parent's `pool` sums that, and its `stage`
solves for them with their `equations`. `layout` says where each variable is in those arrays.
"""
