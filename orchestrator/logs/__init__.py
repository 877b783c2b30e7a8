"""Reading logs as people save them, and writing results safely."""

from .log import Log, open_log
from .options import LogOptions
from .output import CsvWriter, atomic_output
from .recording import recorded_launch_file
from .rows import Row

__all__ = ["CsvWriter", "Log", "LogOptions", "Row", "atomic_output", "open_log", "recorded_launch_file"]
