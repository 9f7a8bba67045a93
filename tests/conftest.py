import importlib.util
import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import ROOT, require
from tests.testbed.rig import Rig

os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".pytest_cache" / "numba"))
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A shell starts a background job with SIGINT ignored, which the tests' children would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def datasets():
    """The folder of public data sets, which are not part of the project."""
    folder = os.environ.get("DIFFLMS_DATASETS")
    if not folder:
        pytest.skip("set DIFFLMS_DATASETS to the folder of public data sets")
    return Path(folder).resolve()


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    rig.close()


@pytest.fixture
def no_bytecode(monkeypatch):
    """For a process whose files are limited in size: it would leave others a .pyc cut short."""
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")


@pytest.fixture(params=["numpy", pytest.param("numba", marks=pytest.mark.long)])
def with_and_without_numba(request, monkeypatch):
    if request.param == "numba":
        require(importlib.util.find_spec("numba"), "needs numba: pip install 'difflms[fast]'")
    monkeypatch.setenv("DIFFLMS_FAST", str(int(request.param == "numba")))
