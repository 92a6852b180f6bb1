"""Many inputs in one process: where each goes, and what is reported."""

from __future__ import annotations

import itertools
import json
import math
import os
import sys
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click

from tvrestore.cli.runtime import EXPECTED, say, warnings_about
from tvrestore.io.registry import format_named, format_of
from tvrestore.running.outcome import FINISHED
from tvrestore.support.atomic import FileError

REPORT_VERSION = 1


def _identity(path: Path) -> str:
    name = str(path.resolve())
    return name.casefold() if sys.platform in ("darwin", "win32") else name


def _name_in_folder(source: Path, suffix: str | None) -> str:
    if suffix:
        return f"{Path(source.name.removesuffix('.gz').removesuffix('.bz2')).stem}.{suffix.lstrip('.')}"
    if format_named(source):
        return source.name
    try:
        kind = format_of(source)
    except (OSError, ValueError):
        kind = None  # reported when its turn comes
    return source.name + (next(iter(kind.suffixes), ".tif") if kind else "")


def names_a_folder(output: str) -> bool:
    target = Path(output)
    return target.suffix.lower() != ".zarr" and (output.endswith(("/", os.sep)) or target.is_dir())


def names_a_file(output: str) -> bool:
    target = Path(output)
    has_format = format_named(target) is not None
    return not names_a_folder(output) and (has_format or target.exists())


def pair_up(
    inputs: Sequence[Path],
    output: str | None,
    suffix: str | None,
    others: Sequence[Path | None] = (),
) -> list[tuple[Path, Path]]:
    """Each input with its output. `others` are further files that the command writes."""
    if output is None:
        raise click.UsageError("Missing option '-o' / '--output'.")
    target = Path(output)
    if len(inputs) > 1 and names_a_file(output):
        raise ValueError(f"{len(inputs)} inputs cannot all go to {target}; give -o a folder")
    is_folder = len(inputs) > 1 or names_a_folder(output)
    pairs = [
        (source, target / _name_in_folder(source, suffix) if is_folder else target)
        for source in inputs
    ]
    readers, writers = {_identity(source): source for source in inputs}, dict[str, object]()
    for source, path in [*pairs, *(("another output", path) for path in others if path)]:
        key = _identity(path)
        if key in writers:
            raise ValueError(f"{writers[key]} and {source} would both be written to {path}")
        if readers.get(key, source) != source:
            raise ValueError(f"writing {source} to {path} would replace an input")
        writers[key] = source
    if is_folder:
        try:
            target.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"cannot make the folder {target}: {error.strerror}") from None
    return pairs


def report(facts: dict[str, Any], as_json: bool) -> None:
    if as_json:
        finite = {
            k: None if isinstance(v, float) and not math.isfinite(v) else v
            for k, v in facts.items()
        }
        click.echo(json.dumps({"version": REPORT_VERSION} | finite, default=str))
        return
    say("; ".join([outcome(facts), *facts.get("notes", ())]))


def outcome(facts: dict[str, Any]) -> str:
    parts = [f"ISNR {facts['isnr']:.2f} dB"] if "isnr" in facts else []
    if "weight" in facts:
        weights = facts["weights"]
        spread = (
            f" ({min(weights):.3g} to {max(weights):.3g})" if min(weights) < max(weights) else ""
        )
        parts += [f"weight {facts['weight']:.4g}{spread}", f"{facts['iterations']} iterations"]
        if "lower_bound" in facts:
            parts.append(
                f"objective {facts['objective']:.7g} (optimum >= {facts['lower_bound']:.7g})"
            )
        parts += ["refined"] * facts["refined"]
        parts += [] if facts["stop_reason"] in FINISHED else [f"stopped at {facts['stop_reason']}"]
    if "tiles" in facts:
        parts.append(f"{facts['tiles']} tiles ({facts['resumed_tiles']} resumed)")
    parts.append("skipped, since it exists" if facts.get("skipped") else f"{facts['time']:.2f} s")
    parts += [f"backend {facts['backend']}"] if "backend" in facts else []
    return f"{facts['output']}: {', '.join(parts)}"


Work = Generator[None, None, dict[str, Any]]
"""On one file. It pauses after reading and again before writing, and returns the facts for a report."""


Listener = Callable[[dict[str, Any], Sequence[str]], None]
"""Of a finished file's facts, and its warnings."""


class _Job:
    def __init__(self, source: Path, output: Path, work: Work, listener: Listener | None) -> None:
        self._source, self._output, self._work, self._listener = source, output, work, listener
        self._facts: dict[str, Any] | None = None
        self._said, self._seconds = set[str](), 0.0

    def advance(self) -> None:
        """To its next pause."""
        if self._facts is not None:
            return
        start = time.perf_counter()
        try:
            with warnings_about(self._source, self._said):
                next(self._work)
        except StopIteration as end:
            self._facts = end.value
        except EXPECTED as error:
            self._facts = {"error": str(error)}
        self._seconds += time.perf_counter() - start

    def finish(self, as_json: bool) -> bool:
        """Writes and reports. Returns whether it failed."""
        self.advance()
        assert self._facts is not None
        facts: dict[str, Any] = {"input": self._source, "output": self._output} | self._facts
        if self._listener:
            self._listener(facts | {"time": self._seconds}, sorted(self._said))
        if (error := facts.get("error")) is None:
            report(facts | {"time": self._seconds}, as_json)
            return False
        named = error if str(self._source) in error else f"{self._source}: {error}"
        say(f"error: {named}", err=True)
        if as_json:
            report(facts, as_json)
        return True


def _overlapped(jobs: Sequence[_Job], as_json: bool) -> int:
    """While one file is solved, another thread writes the last and reads the next."""
    failures: list[Future[bool]] = []
    with ThreadPoolExecutor(1) as files_thread:
        reading = files_thread.submit(jobs[0].advance)
        for job, following in itertools.zip_longest(jobs, jobs[1:]):
            reading.result()
            if following:
                reading = files_thread.submit(following.advance)
            job.advance()
            if failures:
                failures[-1].result()  # a closed pipe ends the batch
            failures.append(files_thread.submit(job.finish, as_json))
    return sum(failure.result() for failure in failures)


def each(
    pairs: Sequence[tuple[Path, Path]],
    work: Callable[[Path, Path], Work],
    skip_existing: bool,
    as_json: bool,
    overlap: bool = True,
    listener: Listener | None = None,
) -> int:
    """One bad file does not stop the rest. Returns the exit status."""

    def unless_skipped(source: Path, output: Path) -> Work:
        if skip_existing and output.exists():
            return {"skipped": True}
        return (yield from work(source, output))

    jobs, failures = [_Job(*pair, unless_skipped(*pair), listener) for pair in pairs], 0
    if overlap and len(jobs) > 1:
        failures = _overlapped(jobs, as_json)
    else:
        for job in jobs:
            job.advance()
            job.advance()
            failures += job.finish(as_json)
    if failures and len(pairs) > 1:
        say(f"error: {failures} of {len(pairs)} files failed", err=True)
    return 1 if failures else 0
