"""The weight for data that has less noise than a rough solve can show, as a simulation may have."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from tvrestore.backends.protocol import Grid
from tvrestore.model.model import Model
from tvrestore.model.observation import Observation
from tvrestore.support.arrays import Array, is_lazy, to_host
from tvrestore.tuning.deblurring import EVIDENCE

# Not tuned.
FAINT = 1e-5
"""In the solvers' units: the weight under which this is worth a transform."""
_AVERAGED, _LEAST = 64, 1e-10
"""The frequencies that show the noise together; and the least weight, over the range of the values."""
_BUSIEST, _STOPPED = 1000, 1e-4
"""The most power of a scene's gradient at any frequency, over the blurred picture's mean; and the
``|H|²`` under which an excess would do harm."""


def _pooled(power: Array) -> Array:
    side = round(_AVERAGED ** (1 / (power.ndim - 1)))
    for axis in range(1, power.ndim):  # not a running sum, whose rounding would drown the low parts
        power = ndimage.convolve1d(power, np.full(side, 1 / side), axis)
    return power


def most_weight(image: Observation, model: Model) -> float:
    """In the user's units. White noise cannot exceed the lowest part of the spectrum.

    What no scene could have sent through the blur counts as noise too, as under a wrong boundary.
    It takes a blur that one transform undoes, and double precision.
    """
    blur, values, is_periodic = model.blur, image.values, model.boundary == "periodic"
    if not (blur and blur.is_uniform and model.fit.is_squares and not model.bounds):
        return np.inf
    if not (is_periodic or (model.boundary == "reflect" and blur.psf().symmetric)):
        return np.inf
    if values.dtype != np.float64 or image.mask is not None or is_lazy(values):
        return np.inf
    values, axes = to_host(values), tuple(range(1, values.ndim))
    steps = np.concatenate([abs(np.diff(values, axis=axis)).ravel() for axis in axes])
    if not steps.any():
        return np.inf
    power = abs((fft.fftn if is_periodic else fft.dctn)(values, axes=axes, norm="ortho")) ** 2
    period = tuple(n * (2 - is_periodic) for n in image.space)
    passed = abs(fft.fftn(blur.psf().wrapped(period, np.float64), axes=axes)) ** 2
    bends = sum(np.ix_(*Grid(values.shape, is_periodic).eigenvalues()))
    scene = _BUSIEST * np.mean(steps**2) / np.maximum(bends, 1e-30)
    passed = passed[:, *map(slice, image.space)]
    unexplained = (power - scene * passed) * (passed < _STOPPED)
    noise = max(_pooled(power).min(axes).max(), _pooled(unexplained).max())
    weight = EVIDENCE * noise / (len(axes) * steps.mean())
    return float(f"{max(weight, _LEAST * np.ptp(values)):.3g}")
