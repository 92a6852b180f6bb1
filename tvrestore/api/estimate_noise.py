"""`estimate_noise`."""

from __future__ import annotations

from typing import Any

from tvrestore.api.inputs import mask_name, minding_grey, observe
from tvrestore.api.parameters import with_shared_parameters
from tvrestore.estimation.survey import Survey
from tvrestore.model.noise import NoiseModel
from tvrestore.planning.options import Options
from tvrestore.planning.request import Request
from tvrestore.support.arrays import device_of
from tvrestore.support.checks import require_finite


@with_shared_parameters
def estimate_noise(
    image: Any, *, mask: Any = None, channel_axis: int | str | None = "auto"
) -> NoiseModel:
    """Measure an image's noise: its level, its spectrum, and how it goes with channel and brightness.

    It is read from the flattest small blocks. Clipped, constant and masked areas are left out.

    Examples
    --------
    >>> import numpy as np, tvrestore as tvr
    >>> photons = np.random.default_rng(0).poisson(np.linspace(20, 500, 300), (300, 300))
    >>> noise = tvr.estimate_noise(4 * photons + 100)
    >>> round(noise.gain)
    4
    """
    with device_of(image):
        observation = observe(image, mask, channel_axis)
        minding_grey([observation], None)
        survey = Survey(lambda: observation, Request(Options(), mask=mask_name(mask)).reading)
        for part in survey.spread:
            require_finite("image", part.measured(), "leave them out with mask='finite'")
        return survey.noise
