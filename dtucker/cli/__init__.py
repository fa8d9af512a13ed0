"""The command line: arguments and printing only. The library loads when a command first uses it, not before."""

from dtucker.cli.group import main

__all__ = ["main"]
