"""imagecodecs, loaded at its first use: arrays, JPEG and plain TIFF do without it."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    try:
        import imagecodecs
    except ImportError as error:
        raise ImportError("this format needs imagecodecs; pip install imagecodecs") from error
    return getattr(imagecodecs, name)
