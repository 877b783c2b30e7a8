"""The `plot` command, which draws a run or a plant."""
