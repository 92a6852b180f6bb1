"""What the methods of a race or a table are called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from tvrestore.planning.request import as_text
from tvrestore.solvers.registry import SOLVERS


def described(method: Any) -> str:
    """With all of its settings."""
    if isinstance(method, Mapping):
        return ", ".join(f"{name}={as_text(value)}" for name, value in method.items())
    if isinstance(method, str):
        return as_text(SOLVERS[method]()) if method in SOLVERS else method
    return as_text(method)


def labelled(methods: Sequence[Any] | Mapping[str, Any]) -> dict[str, Any]:
    def label(method: Any) -> str:
        if isinstance(method, str | Mapping):
            return method if isinstance(method, str) else described(method)
        return str(getattr(method, "__name__", None) or repr(method))

    given = methods.items() if isinstance(methods, Mapping) else ((label(m), m) for m in methods)
    if len(named := {str(name): method for name, method in given}) < len(methods):
        raise ValueError(f"methods names one twice, among {list(named)}; label them in a dict")
    return named
