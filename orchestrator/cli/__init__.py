"""The command line.

`app` lists the commands. Each has a file of its name, but `keys` and `systemd` share `hosts`; files such as
`place_report` belong to the command that they begin with. All use the shared `options`, `opening` for files,
`terminal` for messages and progress, and `layout` for results.
"""

import sys


def main() -> None:
    try:
        from .app import run

        run()
    except KeyboardInterrupt:  # while the modules are still loading
        sys.exit(130)
