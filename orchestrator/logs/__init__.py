"""Reading logs as people save them, and writing results safely. Start with `log`.

- Any log: `options` are the user's hints, `rows` what comes out, and `ordering` sorts those.
- Text: `source` gives lines, which `table`, with `header` and `numbers`, or `jsonlines` reads. `names` says
  what a column means, and `clock`, with `dates`, what a stamp does.
- Recordings: `mcap_writer` and `mcap_reader` handle one file, and `messages` what is in it. `parts` finds the
  files of a folder, each of which begins with a `bookmark`. `recording` reads them as a log, and
  `recorded_results` for their estimates. `recording_writer` writes them, into a `part_folder` as its
  `rotation` says. `losses` counts what a live link missed.
- Results: `output`.
"""

from .log import Log, open_log
from .options import LogOptions
from .output import CsvWriter, atomic_output
from .parts import is_recording
from .recording import recorded_launch_file
from .rows import Row

__all__ = [
    "CsvWriter",
    "Log",
    "LogOptions",
    "Row",
    "atomic_output",
    "is_recording",
    "open_log",
    "recorded_launch_file",
]
