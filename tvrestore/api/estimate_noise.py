"""`estimate_noise`."""

from dataclasses import dataclass

from tvrestore.api.inputs import mask_name, minding_grey, observe
from tvrestore.estimation.noise.model import NoiseModel
from tvrestore.estimation.survey import Survey
from tvrestore.planning.options import Layout, Options, Picture
from tvrestore.planning.request import Request
from tvrestore.support.checks import require_finite
from tvrestore.support.keywords import called_with


@dataclass(frozen=True)
class _Measuring(Layout):
    image: Picture


@called_with(_Measuring)
def estimate_noise(call: _Measuring) -> NoiseModel:
    """Measure an image's noise: its level, its spectrum, and how it goes with channel and brightness.

    It is read from the flattest small blocks. Clipped, constant and masked areas are left out.

    {parameters}

    Examples
    --------
    >>> import numpy as np, tvrestore as tvr
    >>> photons = np.random.default_rng(0).poisson(np.linspace(20, 500, 300), (300, 300))
    >>> noise = tvr.estimate_noise(4 * photons + 100)
    >>> round(noise.gain)
    4
    """
    observation = observe(call.image, call.mask, call.channel_axis)
    minding_grey([observation], None, decides=False)
    survey = Survey(lambda: observation, Request(Options(), mask=mask_name(call.mask)).reading)
    for part in survey.spread:
        require_finite("image", part.measured(), "leave them out with mask='finite'")
    return survey.noise
