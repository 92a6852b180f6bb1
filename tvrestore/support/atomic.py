"""Writing that either finishes or leaves everything as it was."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import os
import re
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tvrestore.support.extras import require_extra

PENDING: set[Path] = set()
"""Temporary paths in use, for a command that must exit at once to remove."""
_PAUSES = (0, 0.1, 0.3, 0.6)


class FileError(OSError, ValueError):
    """A file cannot be read or written. The message names the file and the cause."""


class ExistingFileError(FileError, FileExistsError):
    pass


class RefusedError(FileError):
    """A finished result could not be moved into place. It and the old output are as they were."""


def _taken(path: Path) -> ExistingFileError:
    return ExistingFileError(f"{path} exists; pass overwrite=True (--overwrite) to replace it")


def _require_free(path: Path, overwrite: bool) -> None:
    if os.path.lexists(reachable(path)) and not overwrite:
        raise _taken(path)


def require_version(path: Path, version: int, latest: int) -> None:
    if version > latest:
        raise FileError(
            f"cannot read {path}: it has format version {version}, and this tvrestore reads up to "
            f"{latest}; upgrade it"
        )


@contextlib.contextmanager
def expecting(path: Path, kind: str) -> Iterator[None]:
    """While a text file of ours is taken apart."""
    try:
        yield
    except FileError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, csv.Error) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise FileError(f"cannot read {path}: it is not {kind} ({cause})") from error


def reachable(path: Path) -> Path:
    """Windows takes a path near 260 characters only in its extended form."""
    if sys.platform == "win32" and len(name := os.path.abspath(path)) > 180:
        return Path(extended(name))
    return path


def extended(name: str) -> str:
    if name.startswith("\\\\?\\"):
        return name
    return "\\\\?\\" + ("UNC" + name[1:] if name.startswith("\\\\") else name)


def _beside(path: Path) -> Path:
    # It ends like the real name, from which writers take the flavour.
    return path.with_name(f".partial-{os.urandom(4).hex()}-{path.name[-40:]}")


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def image_parts(store: Path) -> set[str]:
    """The entries of a Zarr store that are its image. Anything else in it, such as labels, is not."""
    names, described = {entry.name for entry in store.iterdir()}, dict[str, Any]()
    for name in names & {"zarr.json", ".zattrs"}:
        with contextlib.suppress(ValueError):
            described |= json.loads((store / name).read_text(encoding="utf-8"))
    own = {"zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata"}
    if ".zarray" in names or described.get("node_type") == "array":
        return own | {name for name in names if re.fullmatch(r"(c|\d+)(\.\d+)*", name)}
    attributes = described.get("attributes", described)
    pyramids = attributes.get("ome", attributes).get("multiscales")
    if not pyramids and names - own:
        raise FileError(
            f"cannot replace {store}: it is a Zarr group of other things than one image"
        )
    return own | {
        level["path"].split("/")[0] for level in (pyramids or [{}])[0].get("datasets", ())
    }


def require_input_spared(source: Path, output: Path) -> None:
    source, output = source.resolve(), output.resolve()
    if (
        output in source.parents
        and is_store(output)
        and source.relative_to(output).parts[0] in image_parts(output)
    ):
        raise FileError(f"cannot write {output}: replacing its image would delete the input")


def require_writable(path: Path, overwrite: bool) -> None:
    """Find out now, and not after a long solve."""
    if path.is_dir() and not (path.suffix.lower() == ".zarr" and is_store(path)):
        raise FileError(f"cannot write {path}: it is a folder")
    _require_free(path, overwrite)
    if path.is_dir():
        image_parts(path)
    probe = _beside(reachable(path.resolve()))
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


def _moved(source: Path, target: Path) -> bool:
    """Windows refuses while a viewer or a virus scanner has either open."""
    for pause in _PAUSES:
        time.sleep(pause)
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return True
    return False


def _swap_stores(finished: Path, path: Path) -> bool:
    """One rename cannot replace a folder."""
    kept = {entry.name for entry in path.iterdir()} - image_parts(path)
    if clashes := sorted(name for name in kept if (finished / name).exists()):
        raise FileError(f"cannot replace {path}: its {clashes[0]} is no part of its image")
    old = _renamed(_beside(path), "old")
    if not _moved(path, old):
        return False
    if not _moved(finished, path):
        if not _moved(old, path):
            raise RefusedError(f"cannot replace {path}, whose old content is now in {old.name}")
        return False
    if left := [name for name in sorted(kept) if not _moved(old / name, path / name)]:
        raise FileError(f"{path} was replaced, but its {', '.join(left)} stayed in {old.name}")
    remove(old)
    return True


def _renamed(temporary: Path, label: str) -> Path:
    """A name that is not hidden."""
    return temporary.with_name(temporary.name.replace(".partial", label, 1))


def _claim(finished: Path, path: Path) -> None:
    """Of two writers, one gets the name. It holds the whole result, if the disk has hard links."""
    try:
        with contextlib.suppress(OSError):
            os.link(finished, path)
            remove(finished)
            return
        path.mkdir() if finished.is_dir() else path.touch(exist_ok=False)
    except FileExistsError:
        raise _taken(path) from None
    is_moved = False
    try:
        if sys.platform == "win32" and path.is_dir():  # which renames nothing onto a folder
            path.rmdir()
        is_moved = _moved(finished, path)
    finally:
        if not is_moved:
            remove(path)
    if not is_moved:
        raise RefusedError(f"cannot write {path}, which another program may have open")


def publish(finished: Path, path: Path, overwrite: bool) -> None:
    if not overwrite:
        _claim(finished, path)
        return
    if path.is_file():
        with contextlib.suppress(PermissionError):
            shutil.copymode(path, finished)
    if not (_swap_stores if path.is_dir() else _moved)(finished, path):
        raise RefusedError(f"cannot replace {path}, which another program may have open")


@contextlib.contextmanager
def atomically(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a temporary path that takes the place of `path` if the block ends well."""
    require_writable(path, overwrite)
    target = reachable(path.resolve())
    temporary = _beside(target)
    PENDING.add(temporary)
    try:
        yield temporary
        if temporary.is_file():
            with contextlib.suppress(PermissionError), temporary.open("r+b") as file:
                os.fsync(file.fileno())
        publish(temporary, target, overwrite)
    except RefusedError as error:
        PENDING.discard(temporary)
        rescued = _renamed(temporary, "new")
        rescued = rescued if _moved(temporary, rescued) else temporary
        raise FileError(f"{error}; the result is in {rescued.name}") from None
    except OSError as error:
        if isinstance(error, FileError):
            raise
        raise FileError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if temporary in PENDING:
            remove(temporary)
            PENDING.discard(temporary)


class CheckedFile(io.BufferedWriter):
    """It hides its descriptor. NumPy would write to that, and not notice a disk that fills at the end."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(str(path), "w"))

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def write_text(path: Path, text: str, overwrite: bool) -> None:
    with atomically(path, overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


@contextlib.contextmanager
def exclusively(path: Path) -> Iterator[None]:
    """One writer at a time. The system lets go of the lock when its process dies."""
    filelock, name = require_extra("filelock"), path.with_name(f".{path.name}.lock")
    try:
        lock = filelock.FileLock(name).acquire(timeout=0)
    except filelock.Timeout:
        raise FileError(f"cannot write {path}: another run is writing it") from None
    PENDING.add(name)
    try:
        with lock:
            yield
    finally:
        PENDING.discard(name)
        with contextlib.suppress(OSError), filelock.FileLock(name).acquire(timeout=0):
            name.unlink()
