"""The command line: arguments and printing only. Commands import the library when they run, not before."""

from dtucker.cli.group import main

__all__ = ["main"]
