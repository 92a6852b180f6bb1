"""Packages that only an extra installs."""

from __future__ import annotations

import importlib
from typing import Any


def require_extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.split('.')[0]}, from the extra tvrestore[dask]; in the source "
            "folder, pip install '.[dask]'"
        ) from error
