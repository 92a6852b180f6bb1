"""The choice of one image in a file that holds several."""

from __future__ import annotations

from collections.abc import Sequence

from tvrestore.support.messages import warn_caller

Series = int | str | None
"""An image's number, from 0, or its name."""
_LISTED = 12


def _listed(names: Sequence[str]) -> str:
    shown = [f"{number} {name}".strip() for number, name in enumerate(names[:_LISTED])]
    return ", ".join(shown + [f"up to {len(names) - 1}"] * (len(names) > _LISTED))


def chosen(
    path: object, names: Sequence[str], series: Series, default: int = 0, called: str = "the first"
) -> int:
    """Where nothing was asked for, the others are named."""
    if series is None:
        if len(names) > 1:
            warn_caller(
                f"{path} holds {len(names)} images; only {called} is read. "
                f"Choose with series (--series): {_listed(names)}"
            )
        return default
    text = str(series)
    # A command line cannot tell a number from a name of digits, and each image has a number.
    if text.isdecimal() and int(text) < len(names):
        return int(text)
    if text and isinstance(series, str) and text in names:
        return names.index(text)
    raise ValueError(f"it has no series {series!r}, but only {_listed(names)}")
