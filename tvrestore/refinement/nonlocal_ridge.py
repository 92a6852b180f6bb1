"""Our denoiser: Herbreteau and Kervrann's NL-Ridge, on groups of patches that are matched once."""

from __future__ import annotations

import itertools

import numpy as np

from tvrestore.backends.patches import Patches
from tvrestore.estimation.noise.model import relative_variance
from tvrestore.problems.image_terms import ImageTerms
from tvrestore.problems.observation import Units
from tvrestore.refinement.schedule import Schedule
from tvrestore.support.arrays import Array, to_host

_PILOT = 0.35
"""How far the pilot lies from the last picture towards the noisy one."""


def _relative_variances(brightness: Array, patches: Patches, schedule: Schedule) -> Array:
    """At the middle of each reference patch."""
    middles = (
        corners + side // 2 for corners, side in zip(patches.corners, patches.sides, strict=True)
    )
    at = brightness.reshape(patches.size)[np.ix_(*middles)]
    return np.maximum(relative_variance(schedule.noise, at), 0.05)


class NonlocalRidge:
    """It matches patches on the TV result x, on two grids that take turns."""

    def __init__(self, problem: ImageTerms, x: Array, schedule: Schedule, units: Units) -> None:
        self._backend = backend = problem.backend
        self._colour = schedule.style.colour if len(x) == 3 else 1.0
        self._pilot = guide = backend.zeros(problem.grid.space, x.dtype)
        for channel in range(len(x)):
            backend.combine(guide, (1.0, guide), (1 / len(x), x[channel]))
        brightness, groupings = to_host(guide) * units.scale + units.offset, []
        for shifted in (False, True):
            layout = Patches(problem.grid.space, schedule.cubes, shifted)
            variances = backend.asarray(_relative_variances(brightness, layout, schedule), x.dtype)
            groupings.append((layout, backend.match_patches(guide, layout), variances))
        self._groupings = itertools.cycle(groupings)

    def __call__(self, z: Array, noisy: Array, level: float) -> None:
        backend, (layout, table, variances) = self._backend, next(self._groupings)
        for c in range(len(z)):
            own = level * (self._colour if c else 1)
            backend.combine(self._pilot, (1 - _PILOT, z[c]), (_PILOT, noisy[c]))
            backend.filter_groups(z[c], noisy[c], self._pilot, table, variances * own**2, layout)
