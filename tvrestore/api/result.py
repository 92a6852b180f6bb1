"""What a restoration returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tvrestore.estimation.noise_model import NoiseModel
from tvrestore.support.arrays import Array, to_host


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A restored image, and how it was reached. ``np.asarray(result)`` gives the image.

    Attributes
    ----------
    image
        Of the input's shape, units and kind of array.
    weight
        The weight that was used. Passed back in, it gives the same image.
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
    noise
        The `NoiseModel` that was measured, if the weight was automatic; or None.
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
    noise: NoiseModel | None = field(default=None, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    _finish: Any = field(default=None, kw_only=True)

    def compute(self, **options: Any) -> Result:
        """Solve a lazy result's tiles, with these options for `dask.compute`, and report on them."""
        result: Result = self._finish(**options) if self._finish else self
        return result

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(to_host(self.image), dtype, copy=copy)

    def __repr__(self) -> str:
        return (
            f"Result(shape={self.image.shape}, weight={self.weight:.3g}, "
            f"iterations={self.iterations}, stop_reason={self.stop_reason!r}, "
            f"method={self.method!r}, backend={self.backend!r}"
            + (f", notes={self.notes!r})" if self.notes else ")")
        )
