"""Simulated blur and noise."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvrestore import backends
from tvrestore.api.options import Options
from tvrestore.backends.protocol import Grid
from tvrestore.operators.blur import blur
from tvrestore.optics.checking import checked_kernel
from tvrestore.problems.observation import Observation, Units
from tvrestore.support.arrays import Array, is_lazy, namespace
from tvrestore.support.checks import require_finite, require_number


def degrade(
    image: Any,
    psf: Any = None,
    noise_std: float = 0.0,
    *,
    boundary: str = "reflect",
    channel_axis: int | None = None,
    rng: Any = None,
    backend: str = "auto",
    workers: int | None = None,
) -> Array:
    """Blur an image, and add white Gaussian noise.

    Parameters
    ----------
    image, psf, channel_axis, backend, workers
        As in `deblur`. Without a PSF there is only noise.
    noise_std
        The noise's standard deviation, in the image's units.
    boundary
        "reflect" or "periodic". "unknown" has no scene beyond the frame to draw on, so it
        reflects too; to simulate it, degrade a larger image and crop the result.
    rng
        A seed or a NumPy generator.

    Examples
    --------
    >>> degrade([0, 0, 3, 0, 0], psf=[1, 1, 1]).round(3)
    array([0., 1., 1., 1., 0.], dtype=float32)
    """
    Options(boundary=boundary, backend=backend, workers=workers)
    noise_std = require_number("noise_std", noise_std)
    if is_lazy(image):
        raise TypeError("degrade takes an image in memory; call .compute() on the Dask array")
    observation = Observation.of(image, None, channel_axis)
    require_finite("image", observation.values)
    units = Units(0.0, 1.0, "gaussian")
    chosen = backends.select(backend, workers, observation.values)
    with chosen.activated():
        x = observation.normalised(units)
        if psf is not None:
            kernel = checked_kernel(
                psf, observation.user_shape(), observation.channel_axis, advise=False
            )
            grid = Grid(x.shape, periodic=boundary == "periodic")
            x = blur(kernel, grid, x.dtype, chosen)(chosen.asarray(x))
        degraded = observation.restored(x, units, None)
        if noise_std:
            noise = noise_std * np.random.default_rng(rng).standard_normal(degraded.shape)
            degraded += namespace(degraded).asarray(noise.astype(degraded.dtype))
    return degraded
