"""`doctor --gpu-check`: every kernel against NumPy, and whole calls against the CPU."""

from __future__ import annotations

import functools
import json
import platform
import time
from collections.abc import Callable, Iterator
from typing import Any

import click
import numpy as np

from tvrestore import __version__, backends
from tvrestore.api.deblur import deblur, denoise
from tvrestore.api.degrade import degrade
from tvrestore.api.restore import restore
from tvrestore.backends import contract, first_use
from tvrestore.backends.cuda import CudaBackend
from tvrestore.cli import batch
from tvrestore.cli.runtime import say
from tvrestore.experiments.materials import bundled
from tvrestore.optics.shapes import disk, motion
from tvrestore.support.arrays import Array

SIDE = 1023
"""Odd, so that channels start at addresses that are aligned as little as they can be."""
_AGREEMENT = 1e-3
"""The most that two results may differ, as a root mean square: a quarter of a level of 255."""


def machine() -> dict[str, str]:
    backend = CudaBackend()
    runtime = backend.xp.cuda.runtime
    properties = runtime.getDeviceProperties(backend.device)
    return {
        "card": properties["name"].decode(),
        "device": f"{properties['name'].decode()}, sm_{properties['major']}{properties['minor']}, "
        f"{backend.available_memory() / 1e9:.1f} GB free",
        "versions": f"CuPy {backend.xp.__version__}, driver {runtime.driverGetVersion()}",
    }


def primitives() -> dict[str, Any]:
    """Their largest errors, those that are wrong, and the cause for each that raised."""
    errors: dict[str, float] = {}
    failed: dict[str, str] = {}
    for grid, dtype in contract.THOROUGH:
        try:
            found = contract.largest_errors(CudaBackend(), grid, dtype, failed)
        except Exception as error:  # after a bad access, CUDA refuses everything
            failed.setdefault("all others", contract.cause(error))
            break
        errors |= {name: max(errors.get(name, 0.0), error) for name, error in found.items()}
    wrong = [name for name, error in errors.items() if error > contract.TOLERANCE]
    return {"errors": errors, "wrong": wrong, "failed": failed}


def _timed(call: Callable[..., Any], backend: str) -> tuple[float, Array]:
    start = time.perf_counter()
    image = call(backend=backend).image
    return time.perf_counter() - start, image


def _compared(call: Callable[..., Any], host: str) -> dict[str, Any]:
    try:
        call(backend="cuda")  # which compiles
        ours, found = _timed(call, "cuda")
    except Exception as error:
        return {"ok": False, "failed": contract.cause(error)}
    theirs, expected = _timed(call, host)
    difference = float(np.sqrt(np.mean((found - expected) ** 2)))
    return {"cuda": ours, "cpu": theirs, "difference": difference, "ok": difference <= _AGREEMENT}


def calls() -> Iterator[dict[str, Any]]:
    """On a photograph with real shake, and on a large one in colour with simulated blur and noise."""
    host = "numpy" if backends.why_no_cpu() else "cpu"
    clock = bundled("clock")[120 - min(SIDE // 2, 120) :, 170 - min(SIDE // 2, 170) :][:SIDE, :SIDE]
    scene, psf = np.tile(bundled("astronaut"), (2, 2, 1))[:SIDE, :SIDE], disk(7)
    noisy, blurred = (
        degrade(scene, p, std, rng=0, channel_axis=-1, backend=host)
        for p, std in ((None, 0.05), (psf, 0.01))
    )
    for name, call in {
        "deblur, real shake": functools.partial(deblur, clock, motion(37, 0), mask="finite"),
        "restore, real shake": functools.partial(restore, clock),
        "denoise": functools.partial(denoise, noisy, channel_axis=-1),
        "deblur": functools.partial(deblur, blurred, psf, mask="finite", channel_axis=-1),
        "restore": functools.partial(restore, blurred, psf, channel_axis=-1),
    }.items():
        yield {"call": name} | _compared(call, host)


def primitive_lines(found: dict[str, Any]) -> Iterator[str]:
    yield f"Largest error against NumPy, in units of rounding (at most {contract.TOLERANCE:g}):"
    for name, error in found["errors"].items():
        yield f"  {name:22}{error:8.1f}" + "  WRONG" * (name in found["wrong"])
    for name, cause in found["failed"].items():
        yield f"  {name:22}  FAILS: {cause}"


def call_line(call: dict[str, Any]) -> str:
    if "failed" in call:
        return "  {call:22}  FAILS: {failed}".format(**call)
    line = "  {call:22}cuda {cuda:.3f} s, cpu {cpu:.3f} s, difference {difference:.1e}"
    return line.format(**call) + "  WRONG" * (not call["ok"])


def check_gpu(as_json: bool) -> int:
    system = f"tvrestore {__version__}, Python {platform.python_version()}, NumPy {np.__version__}"
    system += f", {platform.platform()}"
    found: dict[str, Any] = {"no_gpu": first_use.why_no_device()}
    ok, lines = False, [system, f"There is no GPU to check: {found['no_gpu']}"]
    if not found["no_gpu"]:
        found = machine() | primitives()
        ok = not (found["wrong"] or found["failed"])
        found["calls"] = list(calls()) if ok else []
        lines = [system, f"{found['device']}; {found['versions']}", *primitive_lines(found)]
        lines += ["Default calls, from and to the host:", *map(call_line, found["calls"])] * ok
        ok = ok and all(call["ok"] for call in found["calls"])
        lines += ["All agree." if ok else "The GPU fails; use backend='cpu', and report this."]
    if as_json:
        report = {"version": batch.REPORT_VERSION, "system": system, "ok": ok}
        click.echo(json.dumps(report | found))
    else:
        say("\n".join(lines))
    return 0 if ok else 1
