"""Each public name's docstring matches its signature, cites the bibliography, and has examples that run."""

import dataclasses
import doctest
import enum
import importlib
import inspect
import re
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

from dtucker.geometry.embedded import EmbeddedSpace
from dtucker.regression import Regression
from tests.test_public_surface import EXAMPLES, PACKAGES, RESULTS

BIBLIOGRAPHY = Path(__file__).parents[1] / "docs" / "bibliography.md"
# Of the figures, a few examples serve for all. Every other function needs its own.
WITHOUT_EXAMPLE = {"plot_convergence", "plot_coverage", "plot_predictions", "plot_slice", "plot_spectrum"}


def public_names():
    """Each function, class, method and property, by its name without "dtucker."."""
    for package in PACKAGES:
        module = importlib.import_module(f"dtucker{package}")
        for short in module.__all__:
            name, value = f"{package}.{short}"[1:], getattr(module, short)
            if callable(value):
                yield name, value
            if inspect.isclass(value):
                yield from members(name, value)
    # These classes are private, but users get their instances.
    yield from members("regress()", Regression)
    yield from members("geometry.Embedded.at()", EmbeddedSpace)


def members(name, kind):
    own = {each for base in kind.__mro__ if base.__module__.startswith("dtucker") for each in vars(base)}
    for member in sorted(each for each in own if not each.startswith(("_", "set_"))):
        if inspect.isroutine(value := getattr(kind, member)) or isinstance(value, property):
            yield f"{name}.{member}", value


NAMES = dict(public_names())
ROUTINES = [name for name, value in NAMES.items() if inspect.isroutine(value)]
CLASSES = [name for name, value in NAMES.items() if inspect.isclass(value)]


def sections(name):
    summary, *parts = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(NAMES[name]) or "", flags=re.MULTILINE)
    return {"Summary": summary, **dict(zip(parts[::2], parts[1::2], strict=True))}


def described(name, section):
    """The names in a section. One that has no description below it does not count."""
    headings = re.findall(r"^(\S.*?)(?: : .*)?\n    \S", sections(name).get(section, ""), re.MULTILINE)
    return sorted(each.lstrip("*") for heading in headings for each in heading.split(", "))


def is_built_by_users(name):
    return not (issubclass(NAMES[name], Exception | enum.Enum) or name.rpartition(".")[2] in RESULTS)


@pytest.mark.parametrize("name", NAMES)
def test_the_summary_is_one_line_of_whole_sentences(name):
    assert re.match(r".+\.(\n\n|$)", sections(name)["Summary"])


@pytest.mark.parametrize("name", [*ROUTINES, *filter(is_built_by_users, CLASSES)])
def test_the_parameters_are_those_of_the_signature(name):
    assert described(name, "Parameters") == sorted(set(inspect.signature(NAMES[name]).parameters) - {"self"})


@pytest.mark.parametrize("name", ROUTINES)
def test_a_result_is_described_if_there_is_one(name):
    returns = inspect.signature(NAMES[name]).return_annotation is not None
    assert bool(described(name, "Returns") or described(name, "Yields")) == returns


@pytest.mark.parametrize("name", [name for name in CLASSES if dataclasses.is_dataclass(NAMES[name])])
def test_each_field_is_described(name):
    fields = [field.name for field in dataclasses.fields(NAMES[name]) if not field.name.startswith("_")]
    assert described(name, "Parameters" if is_built_by_users(name) else "Attributes") == sorted(fields)


def test_each_function_has_an_example():
    functions = [name for name in ROUTINES if "." not in NAMES[name].__qualname__]
    assert {name.rpartition(".")[2] for name in functions if "Examples" not in sections(name)} <= WITHOUT_EXAMPLE


def test_each_source_is_in_the_bibliography():
    cited = {source for name in NAMES for source in sections(name).get("References", "").strip().split("\n\n")}
    listed = re.findall(r"^- \*\*(.+?)\*\*", BIBLIOGRAPHY.read_text("utf-8"), re.MULTILINE)
    assert {source.partition("). ")[0] + ")" for source in cited if source} - set(listed) == set()


@pytest.mark.filterwarnings("error::dtucker.DTuckerWarning")
@pytest.mark.parametrize("name", [name for name in NAMES if "Examples" in sections(name)])
def test_the_examples_run(name, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(sections(name)["Examples"], {}, name, None, 0)
    failures = []
    try:
        outcome = doctest.DocTestRunner(verbose=False).run(examples, out=failures.append)
    finally:
        pyplot.close("all")
    assert outcome.attempted and not outcome.failed, "".join(failures)
