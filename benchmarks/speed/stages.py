"""`tvrestore restore` on a colour JPEG, stage by stage, from the file to the file."""

import contextlib
import inspect
import multiprocessing
import pkgutil
import tempfile
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any
from unittest import mock

import tvrestore as tvr
from benchmarks.harness.common import arguments, mosaic, resident, timed
from benchmarks.harness.tables import table
from tvrestore.cli import main
from tvrestore.support.progress import completed

STAGES = {
    "read": "tvrestore.io.files.read",
    "noise, and find the PSF": "tvrestore.planning.automatic.found_blur",
    "check the PSF": "tvrestore.planning.automatic.as_photograph",
    "weight": "tvrestore.planning.planner.with_weights",
    "TV": "tvrestore.running.solve.minimised",
    "refine": "tvrestore.running.solve._refined",
    "check the result": "tvrestore.running.solve.keep_what_is_safe",
    "write": "tvrestore.io.files.write",
}


def _run(words: list[str]) -> None:
    with contextlib.suppress(SystemExit):
        main(words)


def _returning(value: Any) -> Generator[None, None, Any]:
    yield from ()
    return value


def measured(source: Path) -> dict[str, tuple[float, int]]:
    """Each stage's seconds, and the process's peak memory while it ran."""
    found: dict[str, tuple[float, int]] = {}

    def watched(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            Path("/proc/self/clear_refs").write_text("5")
            value, seconds = timed(function, *arguments, **keywords)
            if inspect.isgenerator(value):
                value, seconds = timed(completed, value)
                value = _returning(value)
            before, peak = found.get(stage, (0.0, 0))  # colour and brightness are solved apart
            found[stage] = before + seconds, max(peak, resident("VmHWM"))
            return value

        return call

    with contextlib.ExitStack() as stack:
        for stage, name in STAGES.items():
            stack.enter_context(mock.patch(name, watched(stage, pkgutil.resolve_name(name))))
        words = ["restore", str(source), "-o", str(source.with_name("out.jpg")), "--overwrite"]
        seconds = timed(_run, words)[1]
    return found | {"all": (seconds, max(peak for _, peak in found.values()))}


if __name__ == "__main__":
    shapes = [(96, 128)] if arguments(__doc__).quick else [(960, 1280), (3000, 4000)]
    runs = []
    for shape in shapes:
        with (
            tempfile.TemporaryDirectory() as folder,
            multiprocessing.get_context("spawn").Pool(1) as pool,
        ):
            image = tvr.degrade(
                mosaic(*shape, colour=True), tvr.psf.motion(22, 30), 0.005, channel_axis=-1, rng=0
            )
            tvr.io.write(Path(folder, "in.jpg"), image.clip(0, 1), dtype="uint8", rescale=True)
            runs.append(pool.apply(measured, (Path(folder, "in.jpg"),)))
    header = [f"{h * w / 1e6:.3g} MP, {unit}" for h, w in shapes for unit in ("s", "MB")]
    rows = (
        [s, *(v for run in runs for v in (run[s][0], round(run[s][1] / 1e6)))] for s in runs[-1]
    )
    table("A streak of 22 pixels", ["stage", *header], rows)
