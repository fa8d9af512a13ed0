import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.workers import two_workers

# Without credentials, botocore asks the cloud's metadata address. No process that a test starts may do so.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

# Resolved now, because tests change the working folder.
DATA = Path(os.environ["DTUCKER_DATA"]).resolve() if os.environ.get("DTUCKER_DATA") else None

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which is not part of the repository."""
    if DATA is None:
        pytest.skip("DTUCKER_DATA is not set to the folder of public data sets; see docs/benchmarks.md")
    if not DATA.is_dir():
        pytest.fail(f"DTUCKER_DATA is {DATA}, which is not a folder", pytrace=False)
    return DATA


@pytest.fixture(scope="session")
def client():
    with two_workers() as client:
        yield client
