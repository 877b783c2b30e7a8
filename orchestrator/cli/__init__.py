"""The command line.

`app` lists the commands. A small one is a module of its name, and those of a live network are in `live`. A
larger one is a package, whose `command` module has the flags and imports the rest only when it runs. `common`
has what they share.
"""

import sys


def main() -> None:
    try:
        from .app import run

        run()
    except KeyboardInterrupt:  # while the modules are still loading
        sys.exit(130)
