"""Whether a photograph was blurred as light and then given a camera's curve, or blurred as it is stored."""

from __future__ import annotations

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.estimation.canvas import Canvas
from tvrestore.estimation.luminance import Luminance, without_lights
from tvrestore.estimation.psf_fit import SMALLEST
from tvrestore.estimation.taps import centred, moved, octave_for
from tvrestore.model.fit import PEDESTAL
from tvrestore.support.arrays import Array

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_WEIGHT, _STEPS, _OUTLIER, _WINDOW = 1.2e-3, 8, 0.02, 320
"""Of a trial solve; the residual that counts as an outlier; and the side of the window."""
_WIDTH = 8
"""The PSF's width, as a standard deviation, at the size that is tried."""


def curve_cost(picture: Luminance, psf: Array, backend: Backend) -> float:
    """The cost of a trial solve once the curve's effect is taken out of the data, over that before.

    Both solves are linear, so neither gains by converging faster.
    """
    level = octave_for(psf, picture.space, _WIDTH, SMALLEST)
    taps, white = centred(moved(psf, 0, level)), picture.white
    stored = (
        without_lights(picture.window(level, _WINDOW)) * picture.unit + picture.offset
    ) / white
    costs = []
    for _ in range(2):
        canvas = Canvas(stored, tuple(n // 2 for n in taps.shape), backend)
        x = canvas.deblurred(taps, _WEIGHT, _STEPS)
        residual = np.nan_to_num(canvas.blurred(taps, lambda x: x) - stored)
        edges = np.hypot(np.diff(x, axis=0)[:, :-1], np.diff(x, axis=1)[:-1])
        misfit = _OUTLIER**2 / 2 * np.log1p((residual / _OUTLIER) ** 2).mean()
        costs.append(misfit + _WEIGHT * edges.mean() + 1e-12)
        plain = canvas.blurred(taps, lambda x: x.clip(0) + PEDESTAL)
        squared = canvas.blurred(taps, lambda x: (x.clip(0) + PEDESTAL) ** 2)
        stored = stored - (np.sqrt(squared.clip(0)) - plain)
    return float(costs[1] / costs[0])
