"""The `tvrestore` command: arguments, messages and progress.

Commands import what they need when they run, so that `--help` does not wait for NumPy.
"""

from tvrestore.cli.app import main

__all__ = ["main"]
