"""`estimate_noise`."""

from dataclasses import dataclass

from tvrestore.api.dispatch import describe
from tvrestore.api.options import Layout, Options, Picture
from tvrestore.estimation.blocks import sample_blocks
from tvrestore.estimation.noise import measure_noise
from tvrestore.estimation.noise_model import NoiseModel
from tvrestore.estimation.sampling import spread_parts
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
    observation, _ = describe(call.image, None, call.mask, call.channel_axis, Options())
    parts = spread_parts(observation)
    for part in parts:
        require_finite("image", part.measured(), "leave them out with mask='finite'")
    return measure_noise(sample_blocks(parts))
