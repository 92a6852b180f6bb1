"""Writing that either finishes or leaves everything as it was."""

from __future__ import annotations

import contextlib
import csv
import io
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

PENDING: set[Path] = set()
"""Temporary paths in use, for a command that must exit at once to remove."""


class FileError(OSError, ValueError):
    """A file cannot be read or written. The message names the file and the cause."""


class ExistingFileError(FileError, FileExistsError):
    pass


def _require_free(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise ExistingFileError(f"{path} exists; pass overwrite=True (--overwrite) to replace it")


def _beside(path: Path) -> Path:
    # It ends like the real name, from which writers take the flavour.
    return path.with_name(f".partial-{os.urandom(4).hex()}-{path.name[-40:]}")


def _is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def require_writable(path: Path, overwrite: bool) -> None:
    """Find out now, and not after a long solve."""
    if path.is_dir() and not (path.suffix.lower() == ".zarr" and _is_store(path)):
        raise FileError(f"cannot write {path}: it is a folder")
    _require_free(path, overwrite)
    probe = _beside(path.resolve())
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except FileNotFoundError:
        raise FileError(f"cannot write {path}: the folder {path.parent} does not exist") from None
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}") from None


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def publish(finished: Path, path: Path, overwrite: bool) -> None:
    _require_free(path, overwrite)
    if path.is_dir():  # which a rename cannot replace
        old = path.rename(_beside(path))
        finished.rename(path)
        remove(old)
        return
    if path.exists():
        shutil.copymode(path, finished)
    finished.replace(path)


@contextlib.contextmanager
def atomically(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a temporary path that takes the place of `path` if the block ends well."""
    require_writable(path, overwrite)
    target = path.resolve()
    temporary = _beside(target)
    PENDING.add(temporary)
    try:
        yield temporary
        if temporary.is_file():
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
        publish(temporary, target, overwrite)
    except OSError as error:
        if isinstance(error, FileError):
            raise
        raise FileError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        remove(temporary)
        PENDING.discard(temporary)


def write_text(path: Path, text: str, overwrite: bool) -> None:
    with atomically(path, overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n'"))
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text).writerows(map(inert, row) for row in rows)
    return text.getvalue()
