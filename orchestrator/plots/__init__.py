"""Pictures of runs, plants and comparisons, as files. Nothing here opens a window."""
