"""Reading and checking launch files."""
