"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import os
import warnings
from pathlib import Path


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the first caller outside this package."""
    package, frame, level = str(Path(__file__).parents[1]) + os.sep, inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def printable(text: str) -> str:
    """So that a file's name cannot move the cursor or fake another line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
