"""Modules whose classes or functions have moved, under the names that older pickles give."""

from __future__ import annotations

import importlib
import sys
import types
from typing import Any

_HOMES = {
    f"tvrestore.problems.{name}": f"tvrestore.applications.{name}"
    for name in ("fused_lasso", "realization", "svm")
} | {
    f"tvrestore.{old}": f"tvrestore.{new}"
    for old, new in {
        "api.blind": "api.estimate_psf",
        "api.noise": "api.estimate_noise",
        "api.result": "running.result",
        "estimation.noise_model": "estimation.noise.model",
    }.items()
}


class _Forwarder(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools that walk sys.modules must not load anything
            raise AttributeError(name)
        return getattr(importlib.import_module(_HOMES[self.__name__]), name)


def keep_old_paths() -> None:
    sys.modules.update({old: _Forwarder(old) for old in _HOMES})
