import json
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from dtucker.cli import main

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture(scope="session")
def run():
    """Run a command line in this process, and check its exit code. With --json, give the object."""

    def invoke(line, code=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in line and not code else result

    return invoke


@pytest.fixture(scope="session")
def fitted(run, tmp_path_factory):
    """The examples, and a model of them."""
    folder = shutil.copytree(EXAMPLES, tmp_path_factory.mktemp("fitted"), dirs_exist_ok=True)
    run(f"complete {folder}/stations.csv --rank 3 --method bayes --test 0.2 --out {folder}/model.zarr")
    return folder


@pytest.fixture
def folder(fitted, tmp_path, monkeypatch):
    """Work in a copy of them."""
    monkeypatch.chdir(shutil.copytree(fitted, tmp_path, dirs_exist_ok=True))
    return tmp_path
