"""From raw samples to closed ticks: checking, counting and keeping time.

Start with desk.py. A desk has screen.py check each `Sample` against the channels' settings.py, and files it
in book.py under a tick of grid.py. Drops are counted in ledger.py, and validation readings go to scores.py.

live.py is the desk for a live network. There sources.py follows the publishers' clocks, pace.py says when a
tick is complete, strays.py keeps samples with odd stamps, and verdict.py says when those are right after all.
"""
