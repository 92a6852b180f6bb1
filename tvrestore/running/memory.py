"""What a job needs, in copies of its canvas. The tests hold these counts to measured peaks."""

from __future__ import annotations

import math

from tvrestore.backends.cuda import CudaBackend
from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.model.model import Model
from tvrestore.model.observation import Observation
from tvrestore.model.stages import Refine
from tvrestore.model.treatment import Treatment, Treatments
from tvrestore.operators.convolution import is_direct
from tvrestore.operators.kernel import fast_size
from tvrestore.support.arrays import Shape
from tvrestore.support.checks import parse_bytes

# Not tuned.
USABLE = 0.9
"""Of the free memory."""
_ALWAYS_FITS = 128 << 20
# Chosen on the peaks that the tests count in their stand-in for CuPy.
_SOURCES, _WITH_TRANSFORMS, _WITH_STENCILS, _REFINING_A_BLUR = 21.5, 12.4, 4.5, 19.2
"""The least copies on a GPU, by the kind of job."""
_PMM, _PMM_AN_AXIS, _PMM_SPLIT = 11.6, 2.6, 4.6
"""PMM's; and what each axis, and a data term that is split off, add."""
_LOPSIDED_SOURCES = 4.5
"""What a blur with no spectrum adds to those of light sources."""
_SECOND_OPINION, _PROOF, _PROOF_AN_AXIS = 11, 31, 6
"""What a run of ADMM beside another method's adds; and a proof, which is in double precision."""


def memory_budget(limit: int | str | None, backend: Backend, needed: float) -> int:
    allowed = _ALWAYS_FITS << 30 if limit is None else parse_bytes(limit)
    if needed <= _ALWAYS_FITS and backend.name != "cuda":
        return allowed  # without the cost of asking the system
    return min(allowed, int(USABLE * backend.available_memory()))


def _is_lopsided(model: Model, grid: Grid) -> bool:
    """Or otherwise without a spectrum."""
    if model.blur is None:
        return not model.is_picture
    return not (model.blur.is_uniform and (grid.periodic or model.blur.psf().symmetric))


def _on_the_host(model: Model, grid: Grid, method: str, refining: float) -> float:
    fields = 1 if method in ("auto", "admm", "proximal-ama", "primal-dual") else 2
    copies = 10 + fields * len(grid.space) + 2 * (fields - 1) + 4 * bool(model.bounds)
    most = 21 + 2 * bool(model.floor) if method == "lbfgs" else max(copies, refining)
    return most + 8 * _is_lopsided(model, grid)


def _on_a_gpu(model: Model, grid: Grid, method: str, refine: bool, has_gaps: bool) -> float:
    """With cuFFT's work areas, CuPy's copies around a transform, and the stencils' flux."""
    dims, kernel = len(grid.space), model.typical_psf
    is_split = (
        has_gaps
        or grid.extent is not None
        or model.fit.noise != "gaussian"
        or model.fit.ceiling < math.inf
    )
    if method == "lbfgs":
        copies = _SOURCES + 2 * bool(model.floor)
    elif method in ("auto", "admm"):
        copies = _WITH_TRANSFORMS + dims + 4 * bool(model.bounds)
    elif method == "pmm":
        copies = _PMM + _PMM_AN_AXIS * dims + _PMM_SPLIT * is_split + 5 * bool(model.bounds)
    else:
        transforms = kernel is not None and not is_direct(kernel, CudaBackend.direct_taps)
        copies = _WITH_TRANSFORMS + dims if transforms else _WITH_STENCILS + 3 * dims
        copies += (
            {"ama": dims, "mfbs": dims + 1, "fista": dims + 1}.get(method, 0)
            + 3 * bool(model.bounds)
            + 3 * (model.fit.noise != "gaussian")
        )
    copies = max(copies, (_REFINING_A_BLUR if kernel else 16) * refine)
    if kernel and _is_lopsided(model, grid):
        growth = math.prod(
            fast_size(n + 2 * r) / n for n, r in zip(grid.space, kernel.radius, strict=True)
        )
        copies += (_LOPSIDED_SOURCES if method == "lbfgs" else 11) * growth + (
            1 + 30 * (growth - 1) * refine
        )
    return copies


def _for_stopping(treatment: Treatment, dims: int) -> float:
    stage, is_self_tuned = treatment.solve, treatment.method in ("auto", "admm", "pmm", "lbfgs")
    is_checked = stage.limits.tol > 0 and bool(stage.settings or stage.solver or not is_self_tuned)
    return _SECOND_OPINION * is_checked + (_PROOF + _PROOF_AN_AXIS * dims) * stage.certify


def working_bytes(
    observation: Observation,
    treatments: Treatments,
    backend: str,
    space: Shape | None = None,
    in_turn: bool = False,
) -> int:
    """An upper estimate of a job's memory, its input aside, for an image or a tile of this size."""
    channels = 1 if in_turn or len(treatments) > 1 else len(observation.values)

    def needed(treatment: Treatment) -> int:
        model, refine, method = treatment.model, treatment.stage(Refine), treatment.method
        grid, is_theirs = (
            model.grid((channels, *(space or observation.space))),
            refine and refine.denoiser,
        )
        if backend == "cuda":
            has_gaps = observation.mask is not None or treatment.cleaning.has_gaps
            copies = _on_a_gpu(model, grid, method, bool(refine), has_gaps)
        else:
            # Our own filter takes the channels in turn.
            refining = 17 if is_theirs else 10 + 7 / channels
            copies = _on_the_host(model, grid, method, bool(refine) * refining)
        if robust := model.fit.robust:  # weights and misfit; and light, with its bound
            copies += 2 + 2 * bool(robust.curve)
        copies += _for_stopping(treatment, len(grid.space))
        copies += (treatment.cleaning.white is not None) + 4 * bool(is_theirs)
        pixels = (copies + model.prior.fields * len(grid.space)) * math.prod(grid.shape)
        pixels += model.forward.memory(grid, backend == "cuda") if model.forward else 0
        return int(pixels * observation.dtype.itemsize)

    return max(map(needed, treatments))
