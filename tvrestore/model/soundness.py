"""Whether the values in a plan's file can be run. People edit such files."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tvrestore.model.cells import CellMap
from tvrestore.model.fit import NOISES
from tvrestore.model.forward import Convolution
from tvrestore.model.model import BOUNDARIES, Model
from tvrestore.model.noise import NoiseModel
from tvrestore.model.prior import NORMS
from tvrestore.model.stages import ORDER, Blend, Check, Refine, Solve
from tvrestore.model.treatment import Treatment, Treatments
from tvrestore.model.varying import VaryingBlur
from tvrestore.solvers.registry import SOLVERS
from tvrestore.support.arrays import Array, Shape

Facts = Iterator[tuple[str, object]]
"""The name of a field, and whether it is sound. Later ones may rely on those before."""


def _finite(*values: float) -> bool:
    return all(map(math.isfinite, values))


def _positive(*values: float) -> bool:
    return all(0 < value < math.inf for value in values)


def _has_planes(array: Array, dims: int, channels: int) -> bool:
    return bool(array.ndim == dims + 1 and len(array) in (1, channels) and array.dtype.kind == "f")


def _is_psf(taps: Array, dims: int, channels: int) -> bool:
    is_odd = _has_planes(taps, dims, channels) and all(n % 2 for n in taps.shape[1:])
    return is_odd and np.allclose(taps.reshape(len(taps), -1).sum(1), 1)


def _is_map(cells: CellMap | None, dims: int, channels: int) -> bool:
    if cells is None:
        return True
    fits = len(cells.sides) == dims and cells.corner == (0,) * dims
    return fits and _positive(*cells.sides) and _has_planes(cells.cells, dims, channels)


def _is_noise(noise: NoiseModel, dims: int) -> bool:
    is_square = noise.components.shape == (len(noise.spectrum),) * 2
    return is_square and noise.spectrum.ndim == dims + 1 and noise._profile.shape[:-1] == (2,)


def _of_model(model: Model, space: Shape, channels: int) -> Facts:
    forward, fit, dims = model.forward, model.fit, len(space)
    if isinstance(forward, Convolution):
        yield "PSF", _is_psf(forward.kernel.taps, dims, channels)
    if isinstance(forward, VaryingBlur):
        yield "grid", (forward.space, forward.part) == (space, tuple((0, n) for n in space))
        nodes = (forward.taps[at] for at in np.ndindex(*forward.counts))
        yield "PSF", all(_is_psf(node, dims, channels) for node in nodes)
    yield "noise", fit.noise in NOISES
    yield "ceiling", fit.ceiling > -math.inf
    yield "norm", model.prior.norm in NORMS
    yield "boundary", model.boundary in BOUNDARIES
    yield "spacing", not model.spacing or (len(model.spacing) == dims and _positive(*model.spacing))
    low, high = model.bounds or (0, 0)
    yield "bounds", low <= high and low < math.inf and high > -math.inf
    yield "floor", _is_map(model.floor, dims, channels)
    if robust := fit.robust:
        yield "robust fit", dims == 2 and model.blur and _is_map(robust.validity, dims, 1)
        yield "robust fit", _positive(robust.gradient, robust.cauchy_scale, robust.slack or 1)
        yield "curve", not robust.curve or _positive(robust.curve[1] - robust.curve[0])


def _of_stages(treatment: Treatment, dims: int) -> Facts:
    kinds, channels = list(map(type, treatment.stages)), treatment.channels
    yield "stages", kinds[:1] == [Solve] and kinds == [kind for kind in ORDER if kind in kinds]
    solve = treatment.solve
    yield "method", solve.solver or solve.method in ("auto", *SOLVERS)
    yield "settings", not solve.settings or (solve.method in SOLVERS and solve.chosen())
    yield "by_channel", not (solve.by_channel and treatment.has_cells)
    yield "coarse_colour", not solve.coarse_colour or (treatment.model.fit.robust and channels == 3)
    if refine := treatment.stage(Refine):
        steps, whitening, noise = refine.levels + refine.penalties, refine.whitening, refine.noise
        yield "levels", len(refine.levels) == len(refine.penalties) > 0 and _positive(*steps)
        yield "basis", refine.basis.shape == (channels, channels)
        yield "whitening", whitening is None or _has_planes(whitening, dims, channels)
        yield "noise", _is_noise(noise, dims)
        yield "style", _finite(*vars(refine.style).values())
    if check := treatment.stage(Check):
        yield "check", dims == 2 and check.network in ("denoised", "deblurred")
        yield "check", _positive(check.unit, check.softness or 1) and check.ceiling > check.black
        yield "measures", _finite(check.black, check.leaning, *check.measures.values())
    if blend := treatment.stage(Blend):
        yield "amount", _positive(blend.amount or 1)


def _facts(frames: Sequence[Treatments], space: Shape, axes: Sequence[int | None]) -> Facts:
    yield "space", 1 <= len(space) <= 3 and _positive(*space)
    yield "axes", all(0 <= (axis or 0) <= len(space) + 1 for axis in axes)
    groups = {tuple(one.channels for one in frame) for frame in frames}
    yield "frames", len(groups) == 1 and frames[0] and _positive(*groups.pop())
    for one in (one for frame in frames for one in frame):
        units, white = one.units, one.cleaning.white
        yield "weight", _positive(one.weight or 1)
        yield "units", _positive(units.scale, units.length, units.gain) and _finite(units.offset)
        yield "units", units.noise == one.model.fit.noise
        yield "white", white is None or _positive(white)
        yield "noise", one.noise is None or _is_noise(one.noise, len(space))
        yield from _of_model(one.model, space, one.channels)
        yield from _of_stages(one, len(space))


def require_sound(frames: Sequence[Treatments], space: Shape, *axes: int | None) -> None:
    for name, is_sound in _facts(frames, space, axes):
        if not is_sound:
            raise ValueError(f"its {name} cannot be right")
