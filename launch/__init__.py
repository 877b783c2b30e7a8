"""Example launch files."""
