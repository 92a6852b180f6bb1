import importlib

import pytest

from tvrestore import backends
from tvrestore.backends import cuda


@pytest.fixture(params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def cupy(request):
    """A test of it runs on the stand-in, and with `-m gpu` on a real GPU."""
    return request.getfixturevalue("emulated" if request.param == "emulated" else "card")


@pytest.fixture
def card(monkeypatch):
    """The check at first use is left out, or one wrong kernel would fail every test."""
    monkeypatch.setattr(backends, "why_no_cuda", lambda device=None: None)
    yield importlib.import_module("cupy")
    cuda.CudaBackend().release(everything=True)  # other test processes share the card
