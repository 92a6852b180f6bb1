"""The widefield lens behind a PSF that came as an array, so that its aperture can be changed."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from tvrestore.operators.kernel import Kernel
from tvrestore.optics.microscope import widefield
from tvrestore.support.arrays import Array, Shape

# Chosen on PSFs from `psf.widefield`.
_CORE = (4, 7, 7)
"""The radii within which PSFs are compared."""
_SINES, _STEPS, _PIXELS = (0.7, 0.93), np.geomspace(0.35, 3.5, 5), np.geomspace(0.15, 2, 7)
"""Where a fit may start: sines, and the voxel's sides in wavelengths."""
_BOUNDS = np.log([(0.1, 0.1, 0.05), (0.995, 30, 5)])
"""Of the same three."""
_TRIES, _THE_SAME = 3, 0.01
"""How many starts are followed; and the misfit below which a lens is the PSF's own."""


class Lens(NamedTuple):
    sine: float
    """Of the steepest ray."""
    step: float
    pixel: float
    """In wavelengths within the immersion."""

    def psf(self, shape: Shape) -> Array:
        voxel = self.step, self.pixel, self.pixel
        return widefield(na=self.sine, wavelength=1, n=1, voxel_size=voxel, size=shape)

    def drawn_out(self, stretch: float) -> Lens:
        """With the aperture whose focus is so many times as long."""
        cosine = 1 - (1 - math.sqrt(1 - self.sine**2)) / stretch
        return self._replace(sine=math.sqrt(1 - cosine**2))


def lens_of(psf: Kernel) -> Lens | None:
    """None for a measured PSF, or for any model but `widefield` with no aberration."""
    from scipy.optimize import least_squares

    if not psf.symmetric:
        return None
    box = (slice(max(r - own, 0), r + own + 1) for r, own in zip(psf.radius, _CORE, strict=True))
    core = np.abs(psf.taps[0][*box])
    roots = np.sqrt(core / core.sum())

    def errors(logs: Array) -> Array:
        return (np.sqrt(Lens(*np.exp(logs).tolist()).psf(core.shape)) - roots).ravel()

    starts = np.log(list(itertools.product(_SINES, _STEPS, _PIXELS)))
    for start in sorted(starts, key=lambda logs: float(np.linalg.norm(errors(logs))))[:_TRIES]:
        fit = least_squares(errors, start, bounds=_BOUNDS, diff_step=1e-3, xtol=1e-3, max_nfev=15)
        if np.linalg.norm(fit.fun) < _THE_SAME:
            return Lens(*np.exp(fit.x).tolist())
    return None
