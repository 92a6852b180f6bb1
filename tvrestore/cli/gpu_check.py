"""`doctor --gpu-check`: what a first run on hardware should report."""

from __future__ import annotations

import functools
import json
import platform
import time
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import Any

import click
import numpy as np

from tvrestore import __version__, backends
from tvrestore.api.deblur import deblur, denoise
from tvrestore.api.degrade import degrade
from tvrestore.api.restore import restore
from tvrestore.backends import contract
from tvrestore.backends.cuda import CudaBackend
from tvrestore.cli import batch
from tvrestore.cli.runtime import say
from tvrestore.experiments.benchmark import bundled
from tvrestore.optics.shapes import disk
from tvrestore.support.arrays import Array

SIDE = 1024
_AGREEMENT = 5e-3
"""The most that two results may differ, as a root mean square on a scale where white is 1."""


def installed_version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _timed(call: Callable[..., Any], backend: str) -> tuple[float, Array]:
    """The second run, since the first compiles and plans. Its result is on the host, so all is done."""
    call(backend=backend)
    start = time.perf_counter()
    image = call(backend=backend).image
    return time.perf_counter() - start, image


def _calls() -> Iterator[dict[str, Any]]:
    scene, psf = np.tile(bundled("camera"), (2, 2))[-SIDE:, -SIDE:], disk(7)
    host = "numpy" if backends.why_no_cpu() else "cpu"
    noisy, blurred = (
        degrade(scene, p, std, rng=0, backend=host) for p, std in ((None, 0.05), (psf, 0.01))
    )
    for name, call in {
        "denoise": functools.partial(denoise, noisy),
        "deblur": functools.partial(deblur, blurred, psf, mask="finite"),
        "restore": functools.partial(restore, blurred, psf),
    }.items():
        (ours, found), (theirs, expected) = _timed(call, "cuda"), _timed(call, host)
        difference = float(np.sqrt(np.mean((found - expected) ** 2)))
        yield {
            "call": name,
            "cuda": ours,
            "cpu": theirs,
            "difference": difference,
            "ok": difference <= _AGREEMENT,
        }


def _findings() -> dict[str, Any]:
    backend = CudaBackend()
    runtime = backend.xp.cuda.runtime
    properties = runtime.getDeviceProperties(backend.device)
    errors: dict[str, float] = {}
    for grid, dtype in contract.THOROUGH:
        for name, error in contract.largest_errors(backend, grid, dtype).items():
            errors[name] = max(errors.get(name, 0.0), error)
    wrong = [name for name, error in errors.items() if error > contract.TOLERANCE]
    return {
        "device": f"{properties['name'].decode()}, sm_{properties['major']}{properties['minor']}, "
        f"{backend.available_memory() / 1e9:.1f} GB free",
        "versions": f"CuPy {backend.xp.__version__}, driver {runtime.driverGetVersion()}",
        "errors": errors,
        "wrong": wrong,
        "calls": [] if wrong else list(_calls()),
    }


def check_gpu(as_json: bool) -> int:
    system = f"tvrestore {__version__}, Python {platform.python_version()}, NumPy {np.__version__}"
    system += f", {platform.platform()}"
    reason = backends.why_no_cuda()
    # A GPU that gives wrong values is just what the report is for.
    found = {"no_gpu": reason} if reason and "disagrees" not in reason else _findings()
    calls: Any = found.get("calls", ())
    ok = "no_gpu" not in found and not found["wrong"] and all(call["ok"] for call in calls)
    if as_json:
        click.echo(
            json.dumps({"version": batch.REPORT_VERSION, "system": system, "ok": ok} | found)
        )
        return 0 if ok else 1
    say(system)
    if "no_gpu" in found:
        say(f"There is no GPU to check: {reason}")
        return 1
    say(f"{found['device']}; {found['versions']}")
    say(f"Largest error against NumPy, in units of rounding (at most {contract.TOLERANCE:g}):")
    errors: Any = found["errors"]
    for name, error in errors.items():
        say(f"  {name:22}{error:8.1f}" + "  WRONG" * (error > contract.TOLERANCE))
    say(f"Default calls at {SIDE} x {SIDE}, from and to the host:")
    for call in calls:
        say(
            "  {call:10}cuda {cuda:.3f} s, cpu {cpu:.3f} s, difference {difference:.1e}".format(
                **call
            )
            + "  WRONG" * (not call["ok"])
        )
    say("All agree." if ok else "The GPU gives wrong results; use backend='cpu', and report this.")
    return 0 if ok else 1
