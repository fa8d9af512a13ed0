"""The manual's examples run, and its links lead somewhere.

A page's ```python blocks share one namespace, and the `$ dtucker` lines of its ```console blocks run between them.
A ```sh block needs a cluster, a download or much time, and is left out.

`python -m tests.test_docs` runs the guides, and replaces their pictures in docs/images with those that they draw.
"""

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path

import pytest
from click.testing import CliRunner

from dtucker.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("*/*.md"))]
PAGES = [page for page in PAGES if not page.parent.name.startswith(".")]
GUIDES = [page for page in PAGES if page.name.startswith("guide-")]
EXAMPLE = re.compile(r"^```(python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def name_of(page):
    return str(page.relative_to(ROOT))


def pictures_in(page):
    return re.findall(r"\]\(images/([^)]*)\)", page.read_text("utf-8"))


def run_examples(page):
    """In the working folder, which must be empty."""
    shutil.copytree(ROOT / "examples", "examples")
    namespace = {"__name__": "example"}
    for language, code in EXAMPLE.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, name_of(page), "exec"), namespace)
            continue
        commands = re.findall(r"^\$ (.*)", code.replace("\\\n", " "), re.MULTILINE)
        assert commands, f"no command in:\n{code}"
        for command in commands:
            program, *arguments = shlex.split(command)
            result = CliRunner().invoke(main, arguments, catch_exceptions=False)
            assert (program, result.exit_code) == ("dtucker", 0), f"{command}\n{result.output}"


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)
    if page in GUIDES:
        assert {path.name for path in tmp_path.glob("*.png")} == set(pictures_in(page))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_a_file_and_a_heading(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], anchor


def redraw_pictures():
    for page in GUIDES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run_examples(page)
            for name in pictures_in(page):
                shutil.copyfile(name, ROOT / "docs/images" / name)


if __name__ == "__main__":
    redraw_pictures()
