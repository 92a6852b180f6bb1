"""Spectra of a crop's residual, beside those of the blur and of the gradient."""

from __future__ import annotations

import functools

import numpy as np

from tvrestore.backends.protocol import Grid
from tvrestore.model.model import Model
from tvrestore.operators.kernel import Kernel
from tvrestore.support.arrays import Array, Shape


class Periodogram:
    """For crops of one shape. All is on the grid of a real FFT."""

    def __init__(self, space: Shape, model: Model) -> None:
        self._axes, self._ceiling = tuple(range(1, len(space) + 1)), model.fit.ceiling
        self.frequencies = [*map(np.fft.fftfreq, space[:-1]), np.fft.rfftfreq(space[-1])]
        along = Grid((1, *space), True, model.spacing).eigenvalues()
        along[-1] = along[-1][: len(self.frequencies[-1])]
        self.laplacian = functools.reduce(np.add.outer, along).astype(np.float32)
        kernel = model.typical_psf or Kernel(np.ones((1,) * (len(space) + 1)))
        self.gain = self.power(kernel.wrapped(space, np.float32)).mean(0)
        # Near the frame, unseen pixels let the fit follow more of the data. But half of each axis
        # always counts, or a PSF as wide as the crop would leave one sample to tell the noise by.
        tapers = []
        for n, radius in zip(space, kernel.radius, strict=True):
            spare = n - max(n - 2 * radius, n // 2, min(n, 3))
            taper = np.hanning(n - spare) ** 0.25 if n > 2 else np.ones(n)
            tapers.append(np.pad(taper, (spare // 2, spare - spare // 2)))
        self._window = functools.reduce(np.multiply.outer, tapers).astype(np.float32)

    def power(self, images: Array) -> Array:
        from scipy.fft import rfftn

        spectra = rfftn(images, axes=self._axes)
        return spectra.real**2 + spectra.imag**2

    def __call__(self, data: Array, fit: Array, basis: Array | None = None) -> Array:
        """Of each channel, or of each row of `basis`. White noise gives its variance."""
        window = self._window * (data < self._ceiling)  # which NaN is not
        residual = np.nan_to_num(data - fit) * window
        if basis is not None:
            residual = np.einsum("dc,c...->d...", basis.astype(np.float32), residual)
        return self.power(residual) * (len(data) / (float(np.sum(window**2)) or 1))
