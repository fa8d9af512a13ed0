"""A program written against a release must keep working, so what public_surface.txt lists may only grow.

After adding to the surface on purpose, run: python -m tests.test_public_surface
"""

import dataclasses
import enum
import importlib
import inspect
from pathlib import Path

import click

from dtucker.cli import main

RECORD = Path(__file__).with_name("public_surface.txt")
PACKAGES = ["", ".control", ".datasets", ".decomposition", ".geometry", ".report", ".sklearn", ".solvers"]
# Users get these from dtucker, and never build them.
RESULTS = {"Model", "Observations", "Evaluation", "Result", "Solution", "State", "TangentSpace", "MovieLens"}
RESULTS |= {"Record", "Choice", "Mode", "GradientCheck", "HessianCheck"}


def arguments(name, function):
    """A line for each parameter, with its place unless it is keyword-only, and its default if it has one."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name not in ("self", "cls"):
            where = f"{place}: " if each.kind is each.POSITIONAL_OR_KEYWORD else ""
            default = "" if each.default is each.empty else f"={each.default!r}"
            yield f"{name}({where}{each.name}{default})"


def members(name, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in kind)
    elif not (issubclass(kind, Exception) or kind.__name__ in RESULTS):
        yield from arguments(name, kind)
    names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names += [each for base in kind.__mro__ if base.__module__.startswith("dtucker") for each in vars(base)]
    for member in names:
        if not member.startswith(("_", "set_")):
            yield f"{name}.{member}"
            if inspect.isroutine(value := getattr(kind, member, None)):
                yield from arguments(f"{name}.{member}", value)


def surface():
    for package in PACKAGES:
        module = importlib.import_module(f"dtucker{package}")
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            if inspect.isclass(value):
                yield from members(name, value)
            elif inspect.isfunction(value):
                yield from arguments(name, value)
    context = click.Context(main)
    for name in main.list_commands(context):
        for parameter in main.get_command(context, name).params:
            yield from (f"dtucker {name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))


def test_nothing_that_was_promised_has_changed():
    assert set(RECORD.read_text("utf-8").splitlines()) - set(surface()) == set()


def test_nothing_is_public_by_accident():
    assert set(surface()) - set(RECORD.read_text("utf-8").splitlines()) == set()


if __name__ == "__main__":
    promised = RECORD.read_text("utf-8").splitlines() if RECORD.exists() else []
    RECORD.write_text("".join(f"{line}\n" for line in sorted({*promised, *surface()})), "utf-8")
