"""Whatever goes wrong in reading, as one line that names the file and lays the blame fairly."""

from __future__ import annotations

import contextlib
import logging
import traceback
from collections.abc import Iterator
from pathlib import Path

from tvrestore.support.atomic import FileError

_OF_A_PROGRAM = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    NameError,
    StopIteration,
    TypeError,
)
"""These say nothing of the file."""


class MissingFileError(FileError, FileNotFoundError):
    pass


def _is_raised_here(error: Exception) -> bool:
    frames = traceback.extract_tb(error.__traceback__)
    return Path(frames[-1].filename).is_relative_to(Path(__file__).parents[1])


def cause_of(error: Exception) -> str:
    text = " ".join(str(getattr(error, "strerror", None) or error).split())
    named = f"{type(error).__name__}: {text}"
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    if isinstance(error, NotImplementedError):
        return f"its decoder does not support it ({text})"
    if isinstance(error, _OF_A_PROGRAM) and _is_raised_here(error):
        return f"tvrestore failed on it ({named}); if other programs open it, please report this"
    if isinstance(error, _OF_A_PROGRAM):
        return f"its decoder failed ({named}); it is damaged, or of a kind that is not supported"
    if type(error) in (ValueError, ImportError, PermissionError) or "truncated" in text:
        return text
    return f"it is truncated or damaged ({text or type(error).__name__})"


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    def quiet(record: logging.LogRecord) -> bool:
        return False  # libpng remarks on valid files

    logging.getLogger("imagecodecs").addFilter(quiet)
    try:
        yield
    except (FileError, Warning):
        raise
    except FileNotFoundError:
        raise MissingFileError(f"cannot read {path}: there is no such file") from None
    except Exception as error:
        raise FileError(f"cannot read {path}: {cause_of(error)}") from error
    finally:
        logging.getLogger("imagecodecs").removeFilter(quiet)
