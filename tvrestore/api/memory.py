"""What a job needs, in copies of its canvas. The tests hold these counts to measured peaks."""

from __future__ import annotations

import math

from tvrestore.api.options import Options
from tvrestore.backends.cuda import CudaBackend
from tvrestore.backends.protocol import Grid
from tvrestore.operators.blur import is_direct
from tvrestore.operators.kernel import fast_size
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Shape


def _is_lopsided(model: Model, grid: Grid) -> bool:
    return model.kernel is not None and not grid.periodic and not model.kernel.symmetric


def _on_the_host(model: Model, grid: Grid, method: str, refine: bool) -> float:
    fields = 1 if method in ("auto", "admm", "proximal-ama", "primal-dual") else 2
    copies = 10 + fields * len(grid.space) + 2 * (fields - 1) + 4 * bool(model.bounds)
    return (21 if model.prior == "sources" else max(copies, 17 * refine)) + 8 * _is_lopsided(
        model, grid
    )


def _on_a_gpu(model: Model, grid: Grid, method: str, refine: bool, has_gaps: bool) -> float:
    """With cuFFT's work areas, CuPy's copies around a transform, and the stencils' flux."""
    dims, kernel = len(grid.space), model.kernel
    is_split = (
        has_gaps or grid.extent is not None or model.noise != "gaussian" or model.ceiling < math.inf
    )
    if model.prior == "sources":
        copies = 21.5
    elif method in ("auto", "admm"):
        copies = 12.4 + dims + 4 * bool(model.bounds)
    elif method == "pmm":
        copies = 11.6 + 2.6 * dims + 4.6 * is_split + 5 * bool(model.bounds)
    else:
        transforms = kernel is not None and not is_direct(kernel, CudaBackend.direct_taps)
        copies = 12.4 + dims if transforms else 4.5 + 3 * dims
        copies += (
            {"ama": dims, "mfbs": dims + 1}.get(method, 0)
            + 3 * bool(model.bounds)
            + 3 * (model.noise != "gaussian")
        )
    copies = max(copies, (19.2 if kernel else 16) * refine)
    if kernel and _is_lopsided(model, grid):
        growth = math.prod(
            fast_size(n + 2 * r) / n for n, r in zip(grid.space, kernel.radius, strict=True)
        )
        copies += (4.5 if model.prior == "sources" else 11) * growth + (
            1 + 30 * (growth - 1) * refine
        )
    return copies


def working_bytes(
    observation: Observation,
    model: Model,
    options: Options,
    backend: str,
    shape: Shape | None = None,
) -> int:
    """An upper estimate of a job's memory, its input aside, for an image of this shape."""
    grid = model.grid(shape or observation.values.shape)
    method = options.method if isinstance(options.method, str) else options.method.name
    if backend == "cuda":
        copies = _on_a_gpu(model, grid, method, options.refine, observation.mask is not None)
    else:
        copies = _on_the_host(model, grid, method, options.refine)
    return int(copies * math.prod(grid.shape) * observation.dtype.itemsize)
