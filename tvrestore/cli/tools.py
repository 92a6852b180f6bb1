"""`demo` and `doctor`."""

from __future__ import annotations

import itertools
import json
import platform
import time
from importlib import metadata
from pathlib import Path
from typing import Any

import click

from tvrestore import __version__, backends
from tvrestore.api.degrade import degrade
from tvrestore.api.metrics import isnr
from tvrestore.api.restore import restore
from tvrestore.backends.contract import cause, disagreements
from tvrestore.backends.cpu import CpuBackend
from tvrestore.backends.cuda import CudaBackend
from tvrestore.backends.first_use import is_faulty
from tvrestore.backends.reference import Backend
from tvrestore.cli import batch
from tvrestore.cli.gpu_check import check_gpu
from tvrestore.cli.inputs import given
from tvrestore.cli.runtime import say
from tvrestore.experiments.materials import bundled
from tvrestore.optics.shapes import motion
from tvrestore.support.host import available_cpus
from tvrestore.workflows import pictures
from tvrestore.workflows.file_plan import summary


def demo(output: Path | None, overwrite: bool, as_json: bool, **options: Any) -> None:
    if output is None:
        names = (Path(f"tvrestore-demo{f'-{n}' if n > 1 else ''}.png") for n in itertools.count(1))
        output = next(name for name in names if overwrite or not name.exists())
    pictures.require_picture_path(output, overwrite)
    keywords: dict[str, Any] = given(options) | {"channel_axis": -1}
    sharp = bundled("astronaut")
    if keywords.get("backend") == "numpy" or backends.why_no_cpu():
        sharp = sharp[20:220, 120:320]  # refining all of it would take minutes
    blurred = degrade(sharp, motion(21, 30), 0.004, rng=0, **keywords)
    start = time.perf_counter()
    result = restore(blurred, **keywords)
    facts = {"time": time.perf_counter() - start, "isnr": isnr(sharp, blurred, result)}
    pictures.write_sheet(
        output, [[("blurred", blurred), ("restored", result.image)]], (0, 1), overwrite
    )
    batch.report({"output": output} | summary([result], result.plan) | facts, as_json)


def _installed_version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _fault(backend: Backend) -> str | None:
    try:
        wrong = disagreements(backend, thorough=True)
    except Exception as error:
        return f"A KERNEL FAILS ({cause(error)})"
    return f"WRONG VALUES in {', '.join(wrong)}" if wrong else None


def doctor(as_json: bool, gpu_check: bool = False) -> int:
    """Fails only if a back end that is present fails or gives wrong values."""
    if gpu_check:
        return check_gpu(as_json)
    found: dict[str, dict[str, Any]] = {
        "numpy": {"available": True, "ok": True, "detail": "the reference"}
    }
    for name, why_not in (("cpu", backends.why_no_cpu), ("cuda", backends.why_no_cuda)):
        if reason := why_not():
            found[name] = {"available": False, "ok": not is_faulty(reason), "detail": reason}
            continue
        backend = CpuBackend(available_cpus()) if name == "cpu" else CudaBackend()
        where = (
            f"{backend.instruction_set}, {backend.workers} threads"
            if isinstance(backend, CpuBackend)
            else f"device {backend.device}"
        )
        fault = _fault(backend)
        verdict = fault or "every kernel agrees with NumPy"
        found[name] = {"available": True, "ok": not fault, "detail": f"{where}; {verdict}"}
    versions = {"tvrestore": __version__, "python": platform.python_version()}
    versions |= {
        package: _installed_version(package) for package in ("numpy", "scipy", "dask", "zarr")
    }
    host = "cpu" if found["cpu"]["available"] else "numpy"
    auto = (
        f"cuda from {backends.GPU_THRESHOLD} samples, else {host}"
        if found["cuda"]["available"]
        else host
    )
    if as_json:
        click.echo(
            json.dumps(
                {
                    "version": batch.REPORT_VERSION,
                    "packages": versions,
                    "backends": found,
                    "auto": auto,
                }
            )
        )
    else:
        say(", ".join(f"{name} {version}" for name, version in versions.items()))
        for name, state in found.items():
            say(
                f"{name:6}{'available' if state['available'] else 'unavailable'}: {state['detail']}"
            )
        say(f"auto  {auto}")
    return 0 if all(state["ok"] for state in found.values()) else 1
