"""What a restoration returns."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from tvrestore.estimation.noise.model import NoiseModel
from tvrestore.optics.grid import Grid, at_the_middle, has_grid
from tvrestore.planning.notes import notes_on, of_median_weight
from tvrestore.planning.plan import Plan, one_or_each
from tvrestore.running.residual import Inputs
from tvrestore.support.arrays import Array, to_host

_OF_THE_IMAGE = ("shape", "ndim", "size", "dtype")
_OF_ITS_VALUES = ("astype", "min", "max", "mean", "ravel", "reshape")


@dataclass(frozen=True, eq=False, repr=False)
class Result(NDArrayOperatorsMixin):
    """A restored image, and how it was reached. Indexing, arithmetic and `np.asarray` act on the image.

    Attributes
    ----------
    image
        Of the input's shape, units and kind of array.
    weight
        The weight that was used; the median, if frames or channels have their own. Passed back
        to `deblur` or `denoise`, a single one gives the same image, or with `refine` very nearly.
    iterations, converged, stop_reason
        The reason is "converged", "max_iter", "max_time" or "callback"; or "lazy" for a Dask
        image, until `compute` is called.
    objective
        The objective's value. It is NaN for a tiled run, whose tiles overlap.
    history
        Arrays of "iteration", "time" and "objective" at the tests for stopping. With a
        `reference` there is also "isnr", and an entry for every iteration up to 100.
    method, backend
        The names of what ran.
    unconverged_tiles
        For a tiled run, the slices of the image where a tile stopped at a limit.
    psf
        The PSF that was given or found; a list, if frames or channels have their own; or None.
        Of a grid, it is the PSF at the middle.
    psf_grid
        The `psf.Grid` that was given or found, or such a list; or None, if the blur does not vary.
    noise
        The `NoiseModel` that was measured, for an automatic weight or a refinement; or None.
    refined
        Whether the refinement ran to its end. `iterations`, `objective` and `converged` describe
        the TV stage before it.
    misfit
        The root mean square of the `residual`, over that of the noise. About 1 if the PSF is right
        and only noise was removed; far more if the PSF is wrong or detail was taken. NaN with no noise.
    notes
        What there is to know, in words: that the image was left as it was and why, for one.
    """

    image: Array
    weight: float
    iterations: int
    converged: bool
    stop_reason: str
    objective: float
    history: dict[str, Array]
    method: str
    backend: str
    unconverged_tiles: tuple[tuple[slice, ...], ...] = ()
    psf: Array | None = field(default=None, kw_only=True)
    psf_grid: Grid | list[Any] | None = field(default=None, kw_only=True)
    noise: NoiseModel | None = field(default=None, kw_only=True)
    refined: bool = field(default=False, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    _finish: Any = field(default=None, kw_only=True)
    _inputs: Inputs | None = field(default=None, kw_only=True)

    def residual(self) -> Array:
        """The input, as it is now, less the result blurred again. It is NaN where nothing was measured."""
        return self._held_inputs().residual(self.image)

    @functools.cached_property
    def misfit(self) -> float:
        return self._held_inputs().misfit(self.image)

    def _held_inputs(self) -> Inputs:
        if self._inputs is None:
            raise ValueError(
                "this result does not hold its input; those of restore, deblur and denoise do, "
                "until they are pickled"
            )
        if self._finish:
            raise ValueError("this result is lazy; call compute() on it first")
        return self._inputs

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_inputs": None}

    def compute(self, **options: Any) -> Result:
        """Solve a lazy result's tiles, with these options for `dask.compute`, and report on them."""
        if not self._finish:
            return self
        finished: Result = self._finish(**options)
        return dataclasses.replace(finished, _inputs=self._inputs)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(to_host(self.image), dtype, copy=copy)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        def plain(values: Any) -> tuple[Any, ...]:
            return tuple(np.asarray(v) if isinstance(v, Result) else v for v in values)

        if "out" in keywords:
            keywords["out"] = plain(keywords["out"])
        return getattr(ufunc, method)(*plain(inputs), **keywords)

    # Results can be kept in sets and looked for in lists.
    __eq__, __ne__, __hash__ = object.__eq__, object.__ne__, object.__hash__

    def __getitem__(self, index: Any) -> Any:
        return self.image[index]

    def __len__(self) -> int:
        return len(self.image)

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_THE_IMAGE + _OF_ITS_VALUES:
            raise AttributeError(f"'Result' object has no attribute {name!r}")
        return getattr(self.image if name in _OF_THE_IMAGE else np.asarray(self), name)

    def __repr__(self) -> str:
        return (
            f"Result(shape={self.image.shape}, weight={self.weight:.3g}, "
            f"iterations={self.iterations}, stop_reason={self.stop_reason!r}, "
            f"method={self.method!r}, backend={self.backend!r}"
            + (f", notes={self.notes!r})" if self.notes else ")")
        )


def with_image(result: Result, convert: Callable[[Array], Array]) -> Result:
    """A lazy result's image is converted again when it is computed."""
    finish = result._finish and functools.partial(_finish_converted, convert, result._finish)
    return dataclasses.replace(result, image=convert(result.image), _finish=finish)


def _finish_converted(convert: Callable[[Array], Array], finish: Any, **options: Any) -> Result:
    return with_image(finish(**options), convert)


def joined(results: Sequence[Result]) -> Result:
    """How the runs of several channels or frames went: as the slowest, with the sum of objectives."""
    # One that did not converge comes before any that did.
    slowest = max(results, key=lambda one: (one.stop_reason != "converged", one.iterations))
    return dataclasses.replace(
        slowest,
        objective=sum(result.objective for result in results),
        refined=any(result.refined for result in results),
    )


def with_plans(result: Result, plans: Sequence[Plan]) -> Result:
    """With what was decided for its image, or for each of its frames."""
    psf = one_or_each([plan.psf for plan in plans])
    usual, notes = of_median_weight(plans), notes_on(plans)
    weights = [treatment.weight for plan in plans for treatment in plan.treatments]
    if min(weights) < max(weights):
        whose = "frames'" if len(plans) > 1 else "channels'"
        notes += (f"the {whose} weights range from {min(weights):.3g} to {max(weights):.3g}",)
    return dataclasses.replace(
        result,
        weight=usual.weight,
        psf=at_the_middle(psf),
        psf_grid=psf if has_grid(psf) else None,
        noise=usual.noise,
        notes=notes,
    )
