import os
from pathlib import Path

import pytest

MEASURED = Path(os.environ.get("STORAGEGYM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def measured():
    """The folder of third parties' data, which is no part of the project."""
    if not MEASURED.is_dir():
        pytest.skip("set STORAGEGYM_TEST_DATA to a folder with the Ausgrid and AEMO files")
    return MEASURED


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["STORAGEGYM_CACHE"] = str(tmp_path_factory.mktemp("cache"))
