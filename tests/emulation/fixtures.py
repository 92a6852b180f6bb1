import contextlib
import importlib
import sys

import pytest

from emulation import harness
from emulation.faults import STAND_IN
from tvrestore import backends
from tvrestore.backends import first_use


@pytest.fixture
def untried(monkeypatch, need):
    """The stand-in, in a process that has not used a GPU yet."""
    need(harness.missing())
    # On its first import Dask looks into CuPy, and must not meet the stand-in there.
    with contextlib.suppress(ImportError):
        importlib.import_module("dask.array")
    monkeypatch.setitem(sys.modules, "cupy", STAND_IN)
    monkeypatch.setattr(first_use, "VERDICTS", {})
    monkeypatch.setattr(backends, "_left_gpu", [])
    return STAND_IN


@pytest.fixture
def emulated(untried, monkeypatch):
    monkeypatch.setattr(backends, "why_no_cuda", lambda device=None: None)
    return untried
