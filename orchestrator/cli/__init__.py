"""The command line."""

import sys


def main() -> None:
    try:
        from .app import run

        run()
    except KeyboardInterrupt:  # while the modules are still loading
        sys.exit(130)
