"""Modules whose classes have moved, under the names that older pickles give."""

from __future__ import annotations

import importlib
import sys
import types
from typing import Any

_HOMES = {
    f"tvrestore.problems.{name}": f"tvrestore.applications.{name}"
    for name in ("fused_lasso", "realization", "svm")
}


class _Forwarder(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools that walk sys.modules must not load anything
            raise AttributeError(name)
        return getattr(importlib.import_module(_HOMES[self.__name__]), name)


def keep_old_paths() -> None:
    sys.modules.update({old: _Forwarder(old) for old in _HOMES})
