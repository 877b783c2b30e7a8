"""Tracks boxes through a video, from a MOTChallenge file of detections to one of results.

python -m tiersense.launch.boxes DET.txt -o OUT.txt
"""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path

from .box_files import read_detections, write_tracks
from .box_tracker import FILTERS, HITS, box_filter, track


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m tiersense.launch.boxes",
        description="Track boxes through a video. Both files are in the text format of MOTChallenge.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("detections", type=Path, metavar="DET.txt", help="rows of frame,id,left,top,width,height,score")
    add("-o", "--output", type=Path, required=True, metavar="OUT.txt", help="where the tracks go")
    add("--filter", choices=FILTERS, default="reduced", help="full order, reduced (default), or that steady")
    add("--damping", type=float, default=0.97, metavar="X", help="share of velocity kept each frame (0.97)")
    add("--min-score", type=float, default=-math.inf, metavar="X", help="skip detections that score less")
    options = parser.parse_args()
    if not 0 <= options.damping <= 1:
        parser.error(f"--damping must be from 0 to 1, where 1 is no damping, not {options.damping:g}")
    if math.isnan(options.min_score):
        parser.error("--min-score must be a number")
    return options


def _run(source: Path, output: Path, kind: str, damping: float, least_score: float) -> None:
    detections, skipped = read_detections(source, least_score)
    if output.exists() and output.samefile(source):
        raise ValueError(f"{output} is the file of detections\n  Give -o another name.")
    for reason, count in skipped.items():
        print(f"{source}: skipped {_some(count, 'row')} {reason}", file=sys.stderr)
    rows = list(track(detections, box_filter(kind, damping)))
    write_tracks(output, rows)
    count, tracks = sum(map(len, detections.values())), len({identity for _, identity, _ in rows})
    print(
        f"{_some(count, 'detection')} in {_some(len(detections), 'frame')} gave {_some(tracks, 'track')}: "
        f"{_some(len(rows), 'row')} in {output}. A track is written once it has {HITS} detections.",
        file=sys.stderr,
    )


def _some(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def main() -> None:
    options = _options()
    try:
        _run(options.detections, options.output, options.filter, options.damping, options.min_score)
    except OSError as error:
        sys.exit(f"error: {error.filename or options.output}: {error.strerror}")
    except ValueError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
