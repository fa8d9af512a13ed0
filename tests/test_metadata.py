"""What several files say of the release agrees."""

import tomllib
from pathlib import Path

import yaml

import dtucker

ROOT = Path(__file__).parents[1]


def test_the_citation_names_this_release():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == dtucker.__version__


def test_the_hosted_workflow_runs_on_the_oldest_and_the_newest_python():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    oldest, *_, newest = (each.rpartition(" ")[2] for each in project["classifiers"] if "Python :: 3." in each)
    workflow = yaml.safe_load((ROOT / ".github/workflows/ci.yml").read_text("utf-8"))
    assert workflow["jobs"]["test"]["strategy"]["matrix"]["python"] == [oldest, newest]
    assert project["requires-python"] == f">={oldest}"
