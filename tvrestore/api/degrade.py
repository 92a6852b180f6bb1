"""Simulated blur and noise."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvrestore import backends
from tvrestore.api.alignment import dressed_as
from tvrestore.api.inputs import Given
from tvrestore.backends.devices import on_gpu_or_host
from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.model.cleaning import Cleaning
from tvrestore.model.given_psf import checked_blur
from tvrestore.model.observation import Observation
from tvrestore.model.units import Units
from tvrestore.optics.srgb import undoes_curve, white_level
from tvrestore.planning.options import Options
from tvrestore.support.arrays import Array, device_of, in_one_run, is_lazy, namespace
from tvrestore.support.checks import require_finite, require_number
from tvrestore.support.foreign import curve_of

_COPIES = 10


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
    linear: bool = False,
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
    linear
        Undo the sRGB curve, blur and add the noise in linear light, and apply the curve again.

    Examples
    --------
    >>> degrade([0, 0, 3, 0, 0], psf=[1, 1, 1]).round(3)
    array([0., 1., 1., 1., 0.], dtype=float32)
    """
    Options(boundary=boundary, backend=backend, workers=workers)
    noise_std = require_number("noise_std", noise_std)
    if is_lazy(image):
        raise TypeError("degrade takes an image in memory; call .compute() on the Dask array")
    linear = undoes_curve(linear, curve_of(image))
    with device_of(image):
        given = Given(image, channel_axis)
        (observation,), (psf,) = given.observations(None), given.psfs(psf)
        if observation.mask is not None and not observation.mask.all():
            raise TypeError("image is a masked array; fill its gaps before you degrade it")
        require_finite("image", observation.values)
        values = observation.values
        cleaning = Cleaning(
            white=white_level(values.dtype, lambda: float(in_one_run(values).max()))
            if linear
            else None
        )
        observation = cleaning.in_light(observation)
        degraded = _blurred(observation, psf, boundary == "periodic", backend, workers)
        if noise_std:
            noise = noise_std * np.random.default_rng(rng).standard_normal(degraded.shape)
            degraded += namespace(degraded).asarray(noise.astype(degraded.dtype))
        return dressed_as(image, cleaning.as_stored(degraded))


def _blurred(
    observation: Observation, psf: Any, periodic: bool, backend: str, workers: int | None
) -> Array:
    units, values = Units(0.0, 1.0, "gaussian"), observation.values
    first = backends.select(
        backend, workers, values, _COPIES * values.size * observation.dtype.itemsize
    )
    if psf is None:
        return observation.restored(observation.normalised(units), units, None)
    blur = checked_blur(psf, observation.user_shape(), observation.channel_axis, advise=False)

    def work(chosen: Backend) -> Array:
        with chosen.activated():
            x = chosen.asarray(observation.normalised(units))
            return observation.restored(
                blur.operator(Grid(x.shape, periodic), x.dtype, chosen)(x), units, None
            )

    return on_gpu_or_host(work, first, values, backend, workers)
