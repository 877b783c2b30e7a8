"""The `place` command, which proposes where to add sensors."""
