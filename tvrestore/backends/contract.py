"""Compares a back end with NumPy, primitive by primitive.

The first use of a GPU, `tvrestore doctor` and the tests all run this.
"""

# Each case runs before its loop moves on, so the late binding of a loop's variable is harmless.
# ruff: noqa: B023

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tvrestore.backends.patches import Patches
from tvrestore.backends.patchwork import Cuts, Patchwork
from tvrestore.backends.protocol import CauchyRule, Diagonal, Grid, Loss, PrimalDualStep, SplitStep
from tvrestore.backends.reference import Backend
from tvrestore.support.arrays import Array, to_host

_SPLIT = SplitStep(penalty=1.3, next_penalty=1.7, relaxation=1.8)
_CEILING = 0.75


class _Inputs:
    """The same random arguments on any back end. All are kept, to see what a call changed."""

    def __init__(self, backend: Backend, grid: Grid, dtype: Any) -> None:
        self.backend, self.grid, self.dtype = backend, grid, dtype
        self.rng = np.random.default_rng(0)
        self.made: list[Array] = []

    def array(self, *shape: int, measured: bool = False) -> Array:
        values = self.rng.standard_normal(shape)
        if measured:
            values = np.where(values < -1, np.nan, np.maximum(values, 0))
        self.made.append(self.backend.asarray(values, self.dtype))
        return self.made[-1]

    def image(self) -> Array:
        return self.array(*self.grid.shape)

    def field(self) -> Array:
        return self.array(*self.grid.field_shape)

    def data(self) -> Array:
        return self.array(*self.grid.shape, measured=True)

    def positive(self, *shape: int) -> Array:
        values = self.rng.uniform(0.2, 2, shape or self.grid.shape)
        self.made.append(self.backend.asarray(values, self.dtype))
        return self.made[-1]

    def padded(self) -> Array:
        return self.array(self.grid.shape[0], *(n + 7 for n in self.grid.space))

    def scalar(self) -> Any:
        half = self.backend.asarray(np.full(3, 0.5), self.dtype)
        return self.backend.dot(half, half)

    def groups(self, patches: Patches) -> None:
        # Whole numbers, whose distances are exact, so that every back end meets the same ties.
        guide = self.backend.asarray(self.rng.integers(0, 9, patches.space), self.dtype)
        variances = self.backend.asarray(self.rng.uniform(0.5, 2, patches.counts), self.dtype)
        out, noisy, pilot = (self.array(*patches.space) for _ in range(3))
        table = self.backend.match_patches(guide, patches)
        self.backend.filter_groups(out, noisy, pilot, table, variances, patches)
        self.made.append(table)

    def blend(self, kinds: int, adjoint: bool) -> None:
        """Three windows along each axis, which overlap and wrap."""
        axes = []
        for length in self.grid.space:
            starts, weights = (
                self.rng.integers(0, length, 3),
                self.rng.random((3, 2, (length + 3) // 2)),
            )
            axes.append(Cuts(length, 3, starts, np.array([0, 1, 1]), weights[..., :length] / 3))
        patchwork = Patchwork(tuple(axes))
        transform = self.backend.transform(Grid((1, *patchwork.window), True), self.dtype)
        taps = self.rng.random((patchwork.nodes * kinds, *patchwork.window))
        symbols = transform.spectrum(self.backend.asarray(taps / taps[0].sum(), self.dtype))
        transform.blender(patchwork, symbols)(self.image(), self.image(), adjoint)

    def filter(self, channels: int, mode: str) -> None:
        backend, grid = self.backend, self.grid
        transform = backend.transform(grid, self.dtype)
        values = self.rng.uniform(0.5, 1, (channels, *grid.space))
        if grid.periodic:
            values /= np.sqrt(values[0].size)
            values[(slice(None),) + (0,) * len(grid.space)] += 1
            symbol = transform.spectrum(backend.asarray(values / values.sum(), self.dtype))
        else:
            symbol = transform.cosine_symbol(values)
        if mode in ("forward", "adjoint"):
            transform.convolve(self.image(), self.image(), symbol, mode == "adjoint")
            return
        matrix = Diagonal(0.3, 0.9, 0.2, None if mode == "plain" else symbol)
        data = transform.spectrum(self.image()) if mode == "data" else None
        target = self.image() if mode == "target" else None
        transform.solve(self.image(), self.image(), matrix, data, target)


def _cases(b: Backend, g: Grid, make: _Inputs) -> Iterator[tuple[str, Callable[[], Any]]]:
    image, field, data = make.image, make.field, make.data
    channels, dims = g.shape[0], len(g.space)
    yield "combine", lambda: b.combine(image(), (2.0, image()))
    yield "combine", lambda: b.combine(image(), (2.0, image()), (-1.0, image()), (0.5, image()))
    yield "add_scaled", lambda: b.add_scaled(image(), image(), make.scalar(), image())
    yield "dot", lambda: b.dot(x := image(), x)
    yield "residual", lambda: b.residual(image(), image(), data(), _CEILING)
    yield "product", lambda: b.product(image(), image(), image())
    yield "poisson_slope", lambda: b.poisson_slope(image(), image(), data(), 0.1, _CEILING)
    for loss in (Loss.GAUSSIAN, Loss.POISSON, Loss.ABSOLUTE):
        yield "loss_value", lambda: b.loss_value(loss, image(), data(), _CEILING)
        yield "loss_prox", lambda: b.loss_prox(image(), loss, image(), 0.7, data(), _CEILING)
        yield (
            "loss_split",
            lambda: b.loss_split(image(), loss, image(), image(), data(), _SPLIT, _CEILING),
        )
    squares, positive = Loss.GAUSSIAN, make.positive
    yield "loss_value", lambda: b.loss_value(squares, image(), data(), _CEILING, positive())
    yield (
        "loss_split",
        lambda: b.loss_split(
            image(), squares, image(), image(), data(), _SPLIT, _CEILING, positive()
        ),
    )
    plane = (1, *g.space)
    yield "loss_value", lambda: b.loss_value(squares, image(), data(), _CEILING, positive(*plane))
    for curve in (0.0, 1.5):
        rule = CauchyRule(0.5, 0.3, 0.25, curve)
        yield "add_misfit", lambda: b.add_misfit(image(), positive(), data(), _CEILING, curve)
        yield (
            "robust_weights",
            lambda: b.robust_weights(image(), positive(), positive(), data(), rule),
        )
    yield "loss_prox", lambda: b.loss_prox(image(), Loss.BOX, image(), 0.7, (-0.5, np.inf))
    yield "denoising_gap", lambda: b.denoising_gap(image(), data(), image(), (-np.inf, 0.5))
    yield "gradient", lambda: b.gradient(field(), g, image())
    yield "gradient_adjoint", lambda: b.gradient_adjoint(image(), g, field())
    yield "project", lambda: b.project(field(), g, field(), 0.8, False)
    yield "project", lambda: b.project(field(), g, field(), 0.8, True)
    yield "variation", lambda: (b.variation(g, image()), b.variation(g, field()))
    yield "assess", lambda: b.assess(None, g, image(), [field()], 1.5, 0.8)
    yield "assess", lambda: b.assess(image(), g, image(), [field(), field()], 1.5, 0.8)
    yield "ascend", lambda: b.ascend(image(), g, field(), image(), 0.8, 0.3)
    yield "ascend", lambda: b.ascend(image(), g, field(), image(), 0.8, 0.3, field(), 0.6)
    step = PrimalDualStep(0.3, 0.4, 0.9)
    yield "primal_dual", lambda: b.primal_dual(image(), g, image(), field(), data(), 0.8, step)
    yield "split", lambda: b.split(image(), g, field(), image(), 0.8, _SPLIT, None)
    yield "split", lambda: b.split(out := image(), g, field(), image(), 0.8, _SPLIT, out)
    yield (
        "split",
        lambda: b.split(image(), g, field(), image(), 0.8, _SPLIT, None, positive(*g.group_shape)),
    )
    yield "projective_pull", lambda: b.projective_pull(image(), g, field(), field(), 1, 2, image())
    yield "projective_sums", lambda: b.projective_sums(g, field(), field(), image(), 0.8)
    yield (
        "projective_update",
        lambda: b.projective_update(field(), g, field(), image(), 0.8, make.scalar(), 0.9),
    )
    yield "keep_edges", lambda: b.keep_edges(image(), g, image(), 1.25, 0.7)
    yield "roughness", lambda: b.roughness(image(), g, image(), image(), 0.3)
    for cubes, shifted in {2: [(False, True)], 3: [(False, False), (True, True)]}.get(dims, ()):
        patches = Patches(tuple(min(n, 24) for n in g.space), cubes, shifted)
        if patches.fits:
            yield "groups", lambda: make.groups(patches)
    before = (3, 2, 5)[-dims:]
    yield "extend", lambda: b.extend(make.padded(), image(), before)
    yield "fold", lambda: b.fold(image(), make.padded(), before)
    for count in {1, channels}:
        size = (count, *(3, 5, 7)[-dims:])
        yield "correlate", lambda: b.correlate(image(), image(), make.array(*size), g.periodic)
        if dims > 1:
            taps = make.array(count, 5), make.array(count, 9)
            yield (
                "correlate_separable",
                lambda: b.correlate_separable(image(), image(), *taps, g.periodic),
            )
        for mode in ("forward", "adjoint", "plain", "data", "target"):
            yield "transform", lambda: make.filter(count, mode)
        for adjoint in (False, True):
            yield "blend", lambda: make.blend(count, adjoint)


def _outcome(make: _Inputs, call: Callable[[], Any]) -> list[Array]:
    make.made.clear()
    returned = call()
    sums = () if returned is None else returned if isinstance(returned, tuple) else (returned,)
    outcome = [np.asarray(to_host(array)) for array in (*make.made, *sums)]
    # A sum's rounding error grows with its number of terms, and not with its size.
    return [a / make.made[0].size if a.ndim == 0 else a for a in outcome]


def _error(want: Array, got: Array) -> float:
    wrong = np.abs(np.where(np.isnan(want) & np.isnan(got), 0, want - got)).max()
    return float(np.nan_to_num(wrong, nan=np.inf) / max(1.0, np.abs(np.nan_to_num(want)).max()))


def largest_errors(
    backend: Backend, grid: Grid, dtype: Any, failures: dict[str, str] | None = None
) -> dict[str, float]:
    """For each primitive, the largest error of any element, in units of `dtype`'s precision.

    One that raises is entered in `failures` with its cause; or without those, named in a note.
    """
    errors: dict[str, float] = {}
    plain, tried = _Inputs(Backend(), grid, dtype), _Inputs(backend, grid, dtype)
    with backend.activated():
        pairs = zip(*(_cases(make.backend, grid, make) for make in (plain, tried)), strict=True)
        for (name, reference), (_, call) in pairs:
            try:
                found = _outcome(tried, call)
            except Exception as error:
                error.add_note(f"in {_label(name, grid, dtype)}")
                if failures is None:
                    raise
                failures.setdefault(name, cause(error))
                plain.rng = copy.deepcopy(tried.rng)  # which stopped halfway through its arguments
                continue
            expected = _outcome(plain, reference)
            # CUDA adds up groups in fixed point, which is only a little finer than float32.
            precision = float(np.finfo(np.float32 if name == "groups" else dtype).eps)
            worst = max(_error(*pair) for pair in zip(expected, found, strict=True))
            errors[name] = max(errors.get(name, 0.0), worst / precision)
    return errors


def _label(name: str, grid: Grid, dtype: Any) -> str:
    return f"{name} ({np.dtype(dtype)}, {len(grid.space)}-D)"


def cause(error: Exception) -> str:
    return ", ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())])


TOLERANCE = 300.0


_PLANE = Grid((2, 19, 37))
_QUICK = [(_PLANE, np.float32), (Grid((1, 6, 9), periodic=True), np.float32)]
THOROUGH = [
    (grid, dtype)
    for grid in (
        Grid((2, 301), joint_channels=True),
        Grid((1, 90)),
        dataclasses.replace(_PLANE, joint_channels=True),
        dataclasses.replace(_PLANE, periodic=True, joint_axes=False, extent=(17, 34)),
        Grid((1, 4, 7, 9)),
        Grid((2, 5, 6, 11), periodic=True, spacing=(2.0, 1.0, 0.5), joint_channels=True),
    )
    for dtype in (np.float32, np.float64)
]
"""These run every compiled kernel."""


def disagreements(backend: Backend, thorough: bool = False) -> list[str]:
    """Name the primitives that differ from NumPy."""
    named = (
        _label(name, grid, dtype)
        for grid, dtype in (THOROUGH if thorough else _QUICK)
        for name, error in largest_errors(backend, grid, dtype).items()
        if error > TOLERANCE
    )
    return list(dict.fromkeys(named))
