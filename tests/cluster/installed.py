"""Make the programs that a test starts see only the packages that an extra would install."""

import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]

SITECUSTOMIZE = """
import sys
from importlib.machinery import PathFinder

class Finder(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name in {hidden!r} else super().find_spec(name, path, target)

sys.meta_path[sys.meta_path.index(PathFinder)] = Finder
"""


def requirements(name, extra):
    if name == "dtucker":
        return map(Requirement, PROJECT["optional-dependencies"][extra] if extra else PROJECT["dependencies"])
    every = map(Requirement, metadata.requires(name) or ())
    return (each for each in every if not each.marker or each.marker.evaluate({"extra": extra}))


def installed_by(extras):
    found, waiting = set(), {("dtucker", extra) for extra in ("", *extras)}
    while waiting:
        found.add(each := waiting.pop())
        for needed in requirements(*each):
            waiting |= {(canonicalize_name(needed.name), extra) for extra in ("", *needed.extras)} - found
    return {name for name, _ in found}


def sitecustomize(extras):
    """The source of a module that hides all other packages from the Python that starts with it."""
    names = installed_by(extras) | {"setuptools"}  # It has a hook that runs at every start.
    owners = metadata.packages_distributions()
    hidden = {module for module in owners if names.isdisjoint(map(canonicalize_name, owners[module]))}
    return SITECUSTOMIZE.format(hidden=hidden - {"dtucker"})
