"""The `fit` command, which finds a launch file's free parameters from logs."""
