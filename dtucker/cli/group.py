"""The `dtucker` command, and how errors and warnings reach its user."""

import atexit
import gc
import importlib
import warnings
from typing import Any

import click

from dtucker.cli.output import say, say_once
from dtucker.cli.signals import INTERRUPTED, terminating_cleanly
from dtucker.errors import DTuckerError, DTuckerWarning
from dtucker.version import __version__

# Each name is a module of this package that defines a command of the same name. Help lists them in this order.
COMMANDS = (
    "demo",
    "fill",
    "complete",
    "predict",
    "evaluate",
    "anomalies",
    "top",
    "similar",
    "fold-in",
    "report",
    "info",
    "ingest",
    "features",
    "control",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        name = cmd_name.replace("-", "_")
        return getattr(importlib.import_module(f"dtucker.cli.commands.{name}"), name)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(), terminating_cleanly():
            warnings.simplefilter("always", DTuckerWarning)
            warnings.showwarning = lambda message, *_, **__: say_once(str(message), prefix="Warning: ")
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # The reader of a pipe has left; click ends quietly.
            except (DTuckerError, OSError) as error:
                say(f"Error: {error}")
                ctx.exit(2)
            except MemoryError:
                say("Error: out of memory. Lower the rank, or see what it needs: dtucker info INPUT --rank R")
                ctx.exit(2)
            except KeyboardInterrupt:
                say("Interrupted.")
                ctx.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="dtucker")
def main() -> None:
    """Fill in the gaps of multiway data with a low-rank Tucker model.

    Start with `dtucker demo`, then `dtucker fill YOUR_FILE --out FILLED_FILE`.
    """
    # Imports and compilation make many objects and little garbage: collecting at the usual rate adds 0.2 s or more.
    gc.set_threshold(1_000_000)
    # Nor need the interpreter search them all again as it exits.
    atexit.register(gc.freeze)
