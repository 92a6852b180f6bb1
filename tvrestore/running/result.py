"""What a restoration returns."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from tvrestore.model.noise import NoiseModel
from tvrestore.model.notes import notes_on
from tvrestore.model.plan import Plan
from tvrestore.model.treatment import of_median_weight
from tvrestore.optics.grid import Grid, at_the_middle, has_grid
from tvrestore.running.display import html_picture
from tvrestore.running.outcome import Outcome
from tvrestore.running.residual import Inputs
from tvrestore.support.arrays import Array, to_host
from tvrestore.support.tables import html_table

_OF_THE_IMAGE = ("shape", "ndim", "size", "dtype")
_OF_ITS_VALUES = ("astype", "min", "max", "mean", "ravel", "reshape")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Outcome, NDArrayOperatorsMixin):
    """A restored image, and how it was reached. Indexing, arithmetic and `np.asarray` act on the image.

    Attributes
    ----------
    image
        Of the input's shape, units and kind of array.
    weight
        The weight that was used; the median, if frames or channels have their own. Passed back
        to `deblur` or `denoise`, a single one gives the same image, or with `refine` very nearly.
    iterations, converged, stop_reason
        The reason is "converged", "max_iter", "max_time" or "callback"; "exhausted" if your own
        solver has ended; "planned_steps" if `restore`
        took a set number, under a PSF that is not exact; or "lazy" for a Dask image, until `compute`
        is called. `converged` is true only where a test found `tol` to be met.
    objective
        The objective's value. It is NaN for a tiled run, whose tiles overlap.
    lower_bound
        With `certify`, a value that the optimum is proved not to lie below; otherwise None.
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
    plan
        All that was decided, as a `Plan` that can be saved and carried out again.
    """

    plan: Plan = field(kw_only=True)
    _inputs: Inputs | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, outcome: Outcome, plan: Plan, inputs: Inputs | None = None) -> Result:
        return cls(**vars(outcome), plan=plan, _inputs=inputs)

    @property
    def weight(self) -> float:
        return self.plan.weight

    @functools.cached_property
    def psf(self) -> Any:
        return at_the_middle(self.plan.psf)

    @functools.cached_property
    def psf_grid(self) -> Grid | list[Any] | None:
        return psf if has_grid(psf := self.plan.psf) else None

    @property
    def noise(self) -> NoiseModel | None:
        return of_median_weight(self.plan.frames).noise

    @property
    def notes(self) -> tuple[str, ...]:
        frames = self.plan.frames
        weights = [treatment.weight for frame in frames for treatment in frame]
        whose = "frames'" if len(frames) > 1 else "channels'"
        spread = f"the {whose} weights range from {min(weights):.3g} to {max(weights):.3g}"
        return notes_on(frames) + (spread,) * (min(weights) < max(weights))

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
        return Result.of(self._finish(**options), self.plan, self._inputs)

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

    def _repr_html_(self) -> str:
        facts = {
            "shape": " × ".join(map(str, self.image.shape)),
            "weight": f"{self.weight:.3g}",
            "method": f"{self.method}, on {self.backend}",
            "iterations": str(self.iterations),
            "stop": self.stop_reason,
            "objective": f"{self.objective:.7g}",
        } | ({} if self.lower_bound is None else {"lower bound": f"{self.lower_bound:.7g}"})
        table = html_table([list(facts), list(facts.values())], "; ".join(self.notes))
        return html_picture(self.image, self.plan) + table

    def __repr__(self) -> str:
        return (
            f"Result(shape={self.image.shape}, weight={self.weight:.3g}, "
            f"iterations={self.iterations}, stop_reason={self.stop_reason!r}, "
            f"method={self.method!r}, backend={self.backend!r}"
            + (f", notes={self.notes!r})" if self.notes else ")")
        )
