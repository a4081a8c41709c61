import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WAMBTE_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def shared():
    """The reference data that may not be copied into the project."""
    folder = Path(os.environ.get("WAMBTE_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "cases").is_dir():
        pytest.skip("the reference data is not beside the checkout; set WAMBTE_SHARED to its folder")
    return folder
