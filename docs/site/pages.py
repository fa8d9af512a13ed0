"""Gather the pages of the site in one folder, for Sphinx: python docs/site/pages.py FOLDER

The Markdown pages keep their places, so that their links work as on a git host. Any other file or folder of the
repository that they link to gets a page that shows it. The reference gets a page for each public name.
"""

import importlib
import inspect
import os
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

# The sidebar. Names are in docs/. Sphinx refuses a page that is not here.
NAVIGATION = {
    "Start here": "getting-started guide-sensors guide-satellite guide-recommendations command-line",
    "Your data": "input-files tables cubes data ecosystem",
    "Fitting": "methods series likelihoods time features local validation",
    "Using the result": "filling models errors recommending report",
    "At scale": "clusters cost-model",
    "Beyond completion": "control control-bounds control-operators solvers decompositions regression",
    "Reference": "api formats",
    "Background": "benchmarks papers mathematics bibliography",
    "Contributing": "../CONTRIBUTING architecture",
}
# Each package of the reference, with the names that it lists first. The rest of its __all__ follows.
PACKAGES = {
    "dtucker": "fill complete read load connect Model Observations",
    "dtucker.report": "write_report",
    "dtucker.sklearn": "",
    "dtucker.datasets": "",
    "dtucker.control": "solve solve_equation",
    "dtucker.decomposition": "hosvd hooi",
    "dtucker.solvers": "minimize Problem",
    "dtucker.geometry": "Embedded Quotient",
}
LANGUAGES = {".py": "python", ".yaml": "yaml", ".yml": "yaml", ".cff": "yaml", ".toml": "toml", ".sh": "sh"}

# Code comes first, so that what looks like a link within it is left alone.
CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|(?<=\]\()(?!\w+:)(?P<path>[^)#\s]+)", re.DOTALL)
PACKAGE_CELL = re.compile(r"(?<=^\| )`(dtucker[.\w]*)`", re.MULTILINE)


def gather(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    pages = {ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")}
    waiting, seen = sorted(pages), set(pages)
    while waiting:
        source = waiting.pop()
        target = folder / place_of(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.suffix == ".md":
            text, linked = relinked(source)
            waiting += linked - seen
            seen |= linked
            write(target, text if source in pages else f"---\norphan: true\n---\n{text}")
        elif target.suffix == ".md":
            write(target, f"---\norphan: true\nnosearch: true\n---\n{shown(source)}")
        else:
            shutil.copyfile(source, target)

    for caption, names in NAVIGATION.items():
        write(folder / "index.md", toctree([f"/docs/{name}" for name in names.split()], caption), "a")
    api = folder / "docs/api.md"
    overview = PACKAGE_CELL.sub(r"[`\1`](/reference/\1/index.rst)", api.read_text("utf-8"))
    write(api, overview + toctree([f"/reference/{package}/index" for package in PACKAGES]))
    for package, first in PACKAGES.items():
        write_reference(folder / "reference" / package, package, first.split())


def place_of(source: Path) -> Path:
    """Where a file or folder of the repository goes."""
    path = source.relative_to(ROOT)
    if path == Path("README.md"):
        return Path("index.md")
    if source.is_file() and (path.suffix == ".md" or text_of(source) is None):
        return path
    return Path("files", *(part.lstrip(".") for part in f"{path.as_posix()}.md".split("/")))


def relinked(page: Path) -> tuple[str, set[Path]]:
    """A page's text with its links in the site's terms, and what they lead to. A broken one is left for Sphinx."""
    linked = set()

    def moved(match: re.Match) -> str:
        if not match["path"] or not (source := (page.parent / match["path"]).resolve()).exists():
            return match[0]
        linked.add(source)
        return Path(os.path.relpath(place_of(source), place_of(page).parent)).as_posix()

    return CODE_OR_LINK.sub(moved, page.read_text("utf-8")), linked


def shown(source: Path) -> str:
    """A text file as a page, or a folder with the text files that lie directly in it."""
    title = f"# `{source.relative_to(ROOT).as_posix()}`\n"
    if source.is_file():
        return title + fenced(source)
    paths = [path for path in sorted(source.iterdir()) if not path.name.startswith((".", "__pycache__"))]
    listing = "".join(f"\n- `{path.name}{'/' * path.is_dir()}`" for path in paths)
    files = [f"\n\n## `{path.name}`\n{fenced(path)}" for path in paths if path.is_file() and text_of(path)]
    return title + listing + "".join(files)


def fenced(file: Path) -> str:
    return f"\n``````{LANGUAGES.get(file.suffix, 'text')}\n{text_of(file)}\n``````\n"


def text_of(file: Path) -> str | None:
    try:
        return None if file.suffix == ".svg" else file.read_text("utf-8").rstrip()
    except UnicodeDecodeError:
        return None


def toctree(entries: list[str], caption: str = "") -> str:
    lines = ["```{toctree}", ":hidden:", *[f":caption: {caption}"] * bool(caption), *entries, "```"]
    return "\n" + "\n".join(lines) + "\n"


def write_reference(folder: Path, package: str, first: list[str]) -> None:
    """A table of the package's public names, and a page for each."""
    module = importlib.import_module(package)
    rest = sorted(set(module.__all__) - set(first), key=lambda name: (not name.islower(), name))
    values = {name: getattr(module, name) for name in [*first, *rest] if callable(getattr(module, name))}
    # On some file systems, the pages of `Result` and `result` would be one.
    pages = {name: f"class-{name}" if inspect.isclass(value) else name for name, value in values.items()}
    index = [package, "=" * len(package), "", f".. automodule:: {package}", "", ".. autosummary::"]
    index += ["   :signatures: none", "", *(f"   {name}" for name in pages), "", ".. toctree::", "   :hidden:", ""]
    write(folder / "index.rst", "\n".join([*index, *(f"   {page}" for page in pages.values()), ""]))
    for name, value in values.items():
        lines = [name, "=" * len(name), "", f".. currentmodule:: {package}", "", *directives(name, value), ""]
        write(folder / f"{pages[name]}.rst", "\n".join(lines))


def directives(name: str, value: object) -> Iterator[str]:
    if not inspect.isclass(value):
        yield f".. autofunction:: {name}"
        return
    yield f".. auto{'exception' if issubclass(value, Exception) else 'class'}:: {name}"
    # What other libraries' base classes add is theirs to document, as is scikit-learn's set_fit_request.
    own = [each for base in value.__mro__ if base.__module__.startswith("dtucker") for each in vars(base)]
    members = {each: getattr(value, each) for each in own if not each.startswith(("_", "set_"))}
    for directive, test in [("property", lambda each: isinstance(each, property)), ("method", inspect.isroutine)]:
        yield from (f"\n   .. auto{directive}:: {each}" for each, member in members.items() if test(member))


def write(path: Path, text: str, mode: str = "w") -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open(mode, encoding="utf-8") as file:
        file.write(text)


if __name__ == "__main__":
    gather(Path(sys.argv[1]))
