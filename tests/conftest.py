import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.workers import two_workers

# Without credentials, botocore asks the cloud's metadata address. No process that a test starts may do so.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the public data sets are not in {folder}")
    return folder


@pytest.fixture(scope="session")
def client():
    with two_workers() as client:
        yield client
