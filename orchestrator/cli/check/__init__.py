"""The `check` command, which describes a launch file's plan and its weak points."""
