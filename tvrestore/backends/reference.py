"""The primitives of a back end, each with the NumPy formula that specifies it.

Images are C-contiguous ``(channel, *space)`` arrays, and fields ``(axis, channel, *space)``.
Results go into the first argument. ``P`` is the projection on the grid's ball of a given radius.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tvrestore.backends import patches as patch_twins
from tvrestore.backends.patches import Patches
from tvrestore.backends.patchwork import Patchwork
from tvrestore.backends.protocol import (
    Blender,
    CauchyRule,
    Diagonal,
    Grid,
    Loss,
    PrimalDualStep,
    Scalar,
    SplitStep,
    Transform,
)
from tvrestore.support.arrays import Array, Shape, to_host


def _total(array: Array) -> float:
    return float(np.sum(array, dtype=np.float64))


def _differences(grid: Grid, x: Array) -> Array:
    field = np.empty(grid.field_shape, x.dtype)
    for axis, slope in enumerate(grid.slopes, start=1):
        beyond = np.take(x, [0 if grid.periodic else -1], axis)
        field[axis - 1] = slope * np.diff(x, axis=axis, append=beyond)
    return field


def _differences_adjoint(grid: Grid, field: Array) -> Array:
    image = np.zeros(grid.shape, field.dtype)
    for axis, slope in enumerate(grid.slopes, start=1):
        flux = slope * field[axis - 1]
        if not grid.periodic:
            np.moveaxis(flux, axis, 0)[-1] = 0
        image += np.roll(flux, 1, axis) - flux
    return image


def _counted(grid: Grid, field: Array) -> Array:
    """The field, with zeros for differences that leave the extent."""
    if grid.extent is None:
        return field
    kept = np.zeros_like(field)
    for axis, size in enumerate(grid.space):
        box = [slice(n) for n in grid.extent]
        if grid.extent[axis] < size:
            box[axis] = slice(grid.extent[axis] - 1)
        kept[axis, :, *box] = field[axis, :, *box]
    return kept


def _lengths(grid: Grid, field: Array) -> Array:
    axes = (0,) * grid.joint_axes + (1,) * grid.joint_channels
    return np.sqrt(np.sum(field**2, axis=axes, keepdims=True)) if axes else np.abs(field)


def _projected(grid: Grid, field: Array, radius: float | Array) -> Array:
    kept = _counted(grid, field)
    least = max(radius, 1e-30) if isinstance(radius, float | int) else np.maximum(radius, 1e-30)
    return kept * (radius / np.maximum(_lengths(grid, kept), least))


def _shrunk(grid: Grid, field: Array, radius: float | Array) -> Array:
    return field - _projected(grid, field, radius)


def _datum(data: Array, v: Array, ceiling: float) -> Array:
    return data if ceiling == math.inf else np.where(data >= ceiling, np.maximum(v, data), data)


def _squared_chord(curve: float, a: Array, b: Array) -> Array:
    """The squared slope of ``√(curve ·)`` between a and b; 1 without a curve."""
    if not curve:
        return np.ones_like(a)
    return curve / sum(np.sqrt(np.maximum(v, 1e-6 * curve)) for v in (a, b)) ** 2


def _prox(loss: Loss, v: Array, step: float | Array, data: Any, ceiling: float) -> Array:
    if loss is Loss.BOX:
        return np.clip(v, *data)
    data = _datum(data, v, ceiling)
    if loss is Loss.GAUSSIAN:
        moved = v + (data - v) * (step / (1 + step))
    elif loss is Loss.ABSOLUTE:
        moved = v + np.clip(data - v, -step, step)
    else:
        # The positive root of s² − (v − step) s − step data, in the form that does not cancel.
        half = (v - step) / 2
        far = np.sqrt(half**2 + step * data) + np.abs(half)
        moved = np.divide(step * data, far, out=far.copy(), where=half < 0)
    return np.where(np.isnan(data), v, moved)


def _mirrored(size: int, before: int, padded: int) -> Array:
    return np.pad(np.arange(size), (before, padded - size - before), mode="symmetric")


class NumpyTransform(Transform):
    def __init__(self, grid: Grid, dtype: Any, workers: int) -> None:
        import scipy.fft

        options = {"axes": tuple(range(1, len(grid.shape))), "workers": workers}
        eigenvalues = grid.eigenvalues()
        if grid.periodic:
            eigenvalues[-1] = eigenvalues[-1][: grid.shape[-1] // 2 + 1]
            self._forward = functools.partial(scipy.fft.rfftn, **options)
            self._inverse = functools.partial(scipy.fft.irfftn, s=grid.space, **options)
        else:
            self._forward = functools.partial(scipy.fft.dctn, **options)
            self._inverse = functools.partial(scipy.fft.idctn, **options)
        self._laplacian = functools.reduce(np.add.outer, eigenvalues).astype(dtype)

    def spectrum(self, image: Array) -> Array:
        return self._forward(image)

    def cosine_symbol(self, eigenvalues: Array) -> Array:
        return eigenvalues.astype(self._laplacian.dtype)

    def convolve(self, out: Array, image: Array, symbol: Array, adjoint: bool) -> None:
        out[...] = self._inverse(self._forward(image) * (symbol.conj() if adjoint else symbol))

    def blender(self, patchwork: Patchwork, symbols: Array) -> Blender:
        by_node = symbols.reshape(patchwork.nodes, -1, *symbols.shape[1:])

        def blend(out: Array, image: Array, adjoint: bool) -> None:
            out.fill(0)
            for box, nodes in patchwork.each_window():
                window = image[box]
                pairs = [(by_node[node], weights.astype(out.dtype)) for node, weights in nodes]
                if adjoint:
                    spectrum = self._forward(window)
                    out[box] += sum(w * self._inverse(k.conj() * spectrum) for k, w in pairs)
                else:
                    out[box] += self._inverse(sum(k * self._forward(w * window) for k, w in pairs))

        return blend

    def solve(
        self,
        out: Array,
        rhs: Array,
        matrix: Diagonal,
        data: Array | None = None,
        target: Array | None = None,
    ) -> None:
        symbol = 0.0 if matrix.symbol is None else matrix.symbol
        spectrum = self._forward(rhs)
        if target is not None:
            data = self._forward(target)
        if data is not None:
            spectrum += np.conj(symbol) * data
        power = matrix.blur * abs(symbol) ** 2
        spectrum /= matrix.identity + power + matrix.laplacian * self._laplacian
        out[...] = self._inverse(spectrum)
        if target is not None:
            target[...] = self._inverse(symbol * spectrum)


class Backend:
    """Memory and arithmetic in one place. This one is NumPy's; the compiled ones replace its formulas."""

    name = "numpy"
    xp: Any = np
    """The array module, for set-up work outside a solver's loop."""
    workers: int = 1
    direct_taps = 20
    """Up to this many taps, correlation is cheaper than a pair of transforms."""

    def __init__(self, workers: int = 1) -> None:
        self.workers = workers

    def empty(self, shape: Shape, dtype: Any) -> Array:
        return self.xp.empty(shape, dtype)

    def zeros(self, shape: Shape, dtype: Any) -> Array:
        array = self.empty(shape, dtype)
        array.fill(0)
        return array

    def copy(self, array: Array) -> Array:
        return self.combine(self.empty(array.shape, array.dtype), (1.0, array))

    def asarray(self, array: Array, dtype: Any = None) -> Array:
        """Bring a host or device array here, C-contiguous, without a copy if it can."""
        return np.ascontiguousarray(to_host(array), dtype)

    def fftn(self, array: Array, axes: Shape, inverse: bool = False) -> Array:
        """The unitary complex FFT."""
        import scipy.fft

        transform = scipy.fft.ifftn if inverse else scipy.fft.fftn
        return transform(array, axes=axes, norm="ortho", workers=self.workers)

    def synchronize(self) -> None:
        """Wait until all work is done, so that a clock can be read."""

    def activated(self) -> contextlib.AbstractContextManager[Any]:
        """A context in which this back end's device is the current one."""
        return contextlib.nullcontext()

    def release(self, everything: bool = False) -> None:
        """Free the plans of transforms, which pile up as shapes vary; or all that is cached."""

    def projection_length(
        self, sums: Sequence[Sequence[Scalar]], penalties: Sequence[float], relaxation: float
    ) -> Scalar:
        """PMM's ``ρ γ``, from each term's `projective_sums`."""
        squares, mixed = 2e-300, 1e-300
        for (rr, ss, rs), beta in zip(sums, penalties, strict=True):
            squares, mixed = squares + beta * (rr + ss), mixed + beta * rs
        return relaxation * (1 - mixed / squares)

    def available_memory(self) -> int:
        from tvrestore.support.host import available_memory

        return available_memory()

    def combine(self, out: Array, *terms: tuple[float, Array]) -> Array:
        """The sum of one to three ``(factor, array)`` products. Returns `out`."""
        out[...] = functools.reduce(np.add, (factor * array for factor, array in terms))
        return out

    def add_scaled(self, out: Array, x: Array, factor: Scalar, y: Array) -> None:
        """``x + factor y``, for a factor that comes from reductions."""
        out[...] = x + factor * y

    def dot(self, x: Array, y: Array) -> Scalar:
        """The inner product, summed in double precision as all reductions are."""
        return _total(x * y)

    def residual(self, out: Array, x: Array, data: Array, ceiling: float = math.inf) -> None:
        """``x − data``, and zero where nothing was measured."""
        out[...] = np.where(np.isnan(data), 0, x - _datum(data, x, ceiling))

    def loss_value(
        self,
        loss: Loss,
        x: Array,
        data: Array,
        ceiling: float = math.inf,
        weights: Array | None = None,
    ) -> Scalar:
        """The value of a data term, each sample's part times its `weights`."""
        data = _datum(data, x, ceiling)
        if loss is Loss.GAUSSIAN:
            cost = (x - data) ** 2 / 2
        elif loss is Loss.ABSOLUTE:
            cost = np.abs(x - data)
        else:
            mean = np.maximum(x, 1e-12)
            cost = mean - data + data * np.log(np.maximum(data, 1e-12) / mean)
        return _total(np.where(np.isnan(data), 0, cost if weights is None else weights * cost))

    def loss_prox(
        self,
        out: Array,
        loss: Loss,
        x: Array,
        step: float,
        data: Array | tuple[float, float],
        ceiling: float = math.inf,
    ) -> None:
        """The prox of ``step loss``. The data of a box is its two ends."""
        out[...] = _prox(loss, x, step, data, ceiling)

    def loss_split(
        self,
        out: Array,
        loss: Loss,
        point: Array,
        image: Array,
        data: Array,
        step: SplitStep,
        ceiling: float = math.inf,
        weights: Array | None = None,
    ) -> None:
        """`split` for a data term: K x is `image`, and `out` gets the target in place of K* of it."""
        length = (1 if weights is None else weights) / step.penalty
        point += step.relaxation * (image - _prox(loss, point, length, data, ceiling))
        v = _prox(loss, point, length, data, ceiling)
        u = (point - v) * (step.penalty / step.next_penalty)
        point[...] = v + u
        out[...] = step.next_penalty * (v - u)

    def add_misfit(self, total: Array, x: Array, data: Array, ceiling: float, curve: float) -> None:
        """Add the squared `residual`. With a `curve`, it is taken between the ``√(curve ·)`` of both."""
        data = _datum(data, x, ceiling)
        total += np.where(np.isnan(data), 0, (x - data) ** 2 * _squared_chord(curve, x, data))

    def robust_weights(
        self, out: Array, misfit: Array, x: Array, data: Array, rule: CauchyRule
    ) -> None:
        """What a sample of a squared data term is worth, where the fit x has that misfit."""
        excess = np.maximum(misfit - rule.slack, 0)
        weights = np.maximum(rule.halving / (rule.halving + excess), rule.least)
        out[...] = np.where(np.isnan(data), 0, weights * _squared_chord(rule.curve, x, data))

    def denoising_gap(
        self, x: Array, data: Array, pulled: Array, bounds: tuple[float, float]
    ) -> tuple[Scalar, Scalar]:
        """``f(x) = ½‖x − data‖²``, and by how much ``f + <pulled, ·>`` can fall within bounds.

        Where the data is NaN, x stands for it.
        """
        data = np.where(np.isnan(data), x, data)
        free = data - pulled
        best = np.clip(free, *bounds)
        return _total((x - data) ** 2) / 2, _total((x - best) * (x + best - 2 * free)) / 2

    def gradient(self, out: Array, grid: Grid, x: Array) -> None:
        """``L x``."""
        out[...] = _differences(grid, x)

    def gradient_adjoint(self, out: Array, grid: Grid, field: Array) -> None:
        """``L* field``."""
        out[...] = _differences_adjoint(grid, field)

    def project(self, out: Array, grid: Grid, field: Array, radius: float, shrink: bool) -> None:
        """``P(field)``, or the shrinkage ``field − P(field)``."""
        out[...] = (_shrunk if shrink else _projected)(grid, field, radius)

    def variation(self, grid: Grid, array: Array) -> Scalar:
        """The grid's norm of a field, or of ``L array`` for an image."""
        field = _differences(grid, array) if array.shape == grid.shape else array
        return _total(_lengths(grid, _counted(grid, field)))

    def assess(
        self,
        out: Array | None,
        grid: Grid,
        x: Array,
        parts: Sequence[Array],
        factor: float,
        radius: float,
    ) -> tuple[Scalar, Scalar]:
        """With ``p = P(factor Σ parts)``: ``TV(x)`` and ``<p, L x>``, and ``L* p`` in `out`."""
        dual = _projected(grid, factor * sum(parts), radius)
        field = _differences(grid, x)
        if out is not None:
            out[...] = _differences_adjoint(grid, dual)
        return self.variation(grid, field), _total(dual * field)

    def ascend(
        self,
        out: Array,
        grid: Grid,
        dual: Array,
        x: Array,
        radius: float,
        step: float,
        lead: Array | None = None,
        momentum: float = 0.0,
    ) -> None:
        """``dual ← P(dual + step L x)`` and ``out = L* dual``.

        With a `lead`, the step starts there, the lead moves `momentum` times the change beyond
        the new dual, and ``out = L* lead``.
        """
        start = dual if lead is None else lead
        new = _projected(grid, start + step * _differences(grid, x), radius)
        if lead is not None:
            lead[...] = new + momentum * (new - dual)
        dual[...] = new
        out[...] = _differences_adjoint(grid, start)

    def primal_dual(
        self,
        x: Array,
        grid: Grid,
        lead: Array,
        dual: Array,
        data: Array,
        radius: float,
        step: PrimalDualStep,
    ) -> None:
        """One step of `solvers.PrimalDual` for denoising `data`, in place."""
        dual[...] = _projected(grid, dual + step.dual * _differences(grid, lead), radius)
        pull = np.nan_to_num(data - x) - _differences_adjoint(grid, dual)
        change = pull * (step.primal / (1 + step.primal))
        x += change
        lead[...] = x + step.momentum * change

    def split(
        self,
        out: Array,
        grid: Grid,
        point: Array,
        x: Array,
        weight: float,
        step: SplitStep,
        base: Array | None,
        factors: Array | None = None,
    ) -> None:
        """ADMM's update of ``point = v + u``; then ``out = base + β L*(v − u)`` for the next β.

        `factors` are on the weight, in the grid's `group_shape`.
        """
        radius = weight / step.penalty * (1 if factors is None else factors)
        point += step.relaxation * (_differences(grid, x) - _shrunk(grid, point, radius))
        u = _projected(grid, point, radius)
        v = point - u
        u *= step.penalty / step.next_penalty
        point[...] = v + u
        pulled = step.next_penalty * _differences_adjoint(grid, v - u)
        out[...] = pulled if base is None else base + pulled

    def projective_pull(
        self,
        out: Array,
        grid: Grid,
        z: Array,
        w: Array,
        weight: float,
        penalty: float,
        base: Array | None,
    ) -> None:
        """PMM's ``base + β L*(v − z)``, where v is ``z + w`` shrunk by ``weight / β``."""
        pulled = penalty * _differences_adjoint(grid, _shrunk(grid, z + w, weight / penalty) - z)
        out[...] = pulled if base is None else base + pulled

    def projective_sums(
        self, grid: Grid, z: Array, w: Array, x: Array, radius: float
    ) -> tuple[Scalar, ...]:
        """``<r, r>``, ``<s, s>`` and ``<r, s>`` for ``r = L x − v`` and ``s = L x − w``."""
        image = _differences(grid, x)
        r, s = image - _shrunk(grid, z + w, radius), image - w
        return _total(r * r), _total(s * s), _total(r * s)

    def projective_update(
        self, z: Array, grid: Grid, w: Array, x: Array, radius: float, length: Scalar, ratio: float
    ) -> None:
        """``z ← ratio (z + length r)`` and ``w ← w + length s``."""
        image = _differences(grid, x)
        z[...] = ratio * (z + length * (image - _shrunk(grid, z + w, radius)))
        w += length * (image - w)

    def product(self, out: Array, x: Array, y: Array) -> None:
        """``x y``."""
        out[...] = x * y

    def poisson_slope(
        self, out: Array, x: Array, data: Array, background: float, ceiling: float = math.inf
    ) -> Scalar:
        """Poisson's term at ``max(x, 0) + background``, with its derivative in `out`."""
        mean = np.maximum(x, 0) + background
        out[...] = np.where(np.isnan(data), 0, 1 - _datum(data, mean, ceiling) / mean)
        return self.loss_value(Loss.POISSON, mean, data, ceiling)

    def keep_edges(self, out: Array, grid: Grid, x: Array, threshold: float, factor: float) -> None:
        """``factor L* v``, where v is ``L x`` without the groups that are shorter than `threshold`."""
        field = _counted(grid, _differences(grid, x))
        out[...] = factor * _differences_adjoint(grid, field * (_lengths(grid, field) >= threshold))

    def roughness(self, out: Array, grid: Grid, u: Array, slope: Array, weight: float) -> Scalar:
        """``‖L u‖²``. `out` gets the gradient of ``f(u²) + weight ‖L u‖²``, where ∇f is `slope`."""
        field = _counted(grid, _differences(grid, u))
        out[...] = 2 * (u * slope + weight * _differences_adjoint(grid, field))
        return _total(field**2)

    def correlate_separable(
        self, out: Array, image: Array, down: Array, across: Array, periodic: bool
    ) -> None:
        """Correlate the last two axes with ``(1 or channels, odd length)`` taps."""
        from scipy.ndimage import correlate1d

        mode = "wrap" if periodic else "reflect"
        for channel, plane in enumerate(image):
            which = channel % len(down)
            columns = correlate1d(plane, down[which], axis=-2, mode=mode)
            correlate1d(columns, across[which], axis=-1, mode=mode, output=out[channel])

    def correlate(self, out: Array, image: Array, kernel: Array, periodic: bool) -> None:
        """Correlate with a ``(1 or channels, *odd sizes)`` kernel."""
        margins = [(0, 0), *((k // 2, k // 2) for k in kernel.shape[1:])]
        padded = np.pad(image, margins, mode="wrap" if periodic else "symmetric")
        out[...] = 0
        for tap in np.argwhere(kernel.any(axis=0)):
            window = [slice(i, i + n) for i, n in zip(tap, image.shape[1:], strict=True)]
            out += kernel[:, *(slice(i, i + 1) for i in tap)] * padded[:, *window]

    def extend(self, out: Array, image: Array, before: Shape) -> None:
        """Fill the larger `out` by reflection, with the image starting at `before`."""
        out[...] = image[:, *np.ix_(*map(_mirrored, image.shape[1:], before, out.shape[1:]))]

    def fold(self, out: Array, image: Array, before: Shape) -> None:
        """The adjoint of `extend`."""
        sources = np.ix_(*map(_mirrored, out.shape[1:], before, image.shape[1:]))
        out[...] = 0
        places: Any = (slice(None), *sources)
        np.add.at(out, places, image)

    def match_patches(self, guide: Array, patches: Patches) -> Array:
        """A table of the nearest patches to each reference patch, itself first, in one channel."""
        return patch_twins.match(guide, patches)

    def filter_groups(
        self,
        out: Array,
        noisy: Array,
        pilot: Array,
        table: Array,
        variances: Array,
        patches: Patches,
    ) -> None:
        """Filter each group of one channel by the ridge regression that suits the pilot's group
        under that group's noise variance, and average the patches back into an image.
        """
        out[...] = patch_twins.filter_groups(noisy, pilot, table, variances, patches)

    def transform(self, grid: Grid, dtype: Any) -> Transform:
        """The transform that diagonalises the grid's L* L."""
        return NumpyTransform(grid, dtype, self.workers)
