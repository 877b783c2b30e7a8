"""Pictures of runs, plants and comparisons, as files. Nothing here opens a window.

`timeline` draws a `run`, which is kept in `bins` and shaded by `statuses`. `graph` draws the plant, with its
boxes placed by `arrange`. `compare` draws the schemes side by side. `style` has the colours and the formats.
"""
