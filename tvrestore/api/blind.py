"""`psf.estimate`, and a PSF that is asked for by kind."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from tvrestore import backends
from tvrestore.api.inputs import observe
from tvrestore.api.masks import named_defects, without
from tvrestore.api.options import Layout, Picture
from tvrestore.estimation.blind.judge import KINDS, Found, find_blur
from tvrestore.estimation.blind.luminance import busiest_part
from tvrestore.problems.observation import Observation
from tvrestore.support.checks import require_choice, require_count
from tvrestore.support.keywords import About, called_with
from tvrestore.support.messages import warn_caller


def found_psf(
    observation: Observation,
    kind: str,
    size: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
) -> Found:
    """Warns if it is in doubt. Bad and clipped pixels are kept out of the estimate."""
    if len(observation.space) != 2:
        raise ValueError(
            f"a PSF can be found for a photograph, but the image has {len(observation.space)} spatial "
            "axes; name the colours with channel_axis, or give a PSF"
        )
    # The search is small and talks to the host at every round, so a GPU would not help.
    host = backends.select("numpy" if backend == "numpy" else "auto", workers, np.zeros(1))
    part = busiest_part(observation)
    defects = named_defects("auto", part, None)
    found = find_blur(without(defects, part), kind, size, defects.ceiling, host)
    if found.doubt:
        warn_caller(f"the PSF is doubtful: {found.doubt}; look at the result, or give a PSF")
    return found


@dataclass(frozen=True)
class _Estimating(Layout):
    image: Picture
    kind: Annotated[
        str,
        About(
            '"shake" (any shape), "motion", "disk", "gaussian", or "auto" for the simplest that '
            "explains the picture.",
            lambda name, kind: require_choice(name, kind, KINDS),
        ),
    ] = field(default="auto", kw_only=True)
    size: Annotated[
        int | None,
        About(
            "The widest that the blur may be, in pixels. By default a quarter of the picture, up to 135.",
            lambda name, size: size is None or require_count(name, size),
        ),
    ] = field(default=None, kw_only=True)


@called_with(_Estimating)
def estimate(call: _Estimating) -> np.ndarray:
    """Find the PSF of a photograph. If it is sharp, the PSF is a single 1.

    The blur must be about the same all over the picture. A warning says when the answer is in doubt.

    {parameters}

    Examples
    --------
    >>> import tvrestore as tvr
    >>> from skimage import data
    >>> sharp = data.camera()[100:300, 150:350]
    >>> tvr.psf.estimate(tvr.degrade(sharp, tvr.psf.disk(9), 1, rng=0)).shape
    (9, 9)
    >>> tvr.psf.estimate(sharp)
    array([[1.]])
    """
    psf: np.ndarray = found_psf(
        observe(call.image, call.mask, call.channel_axis, may_be_colour=False), call.kind, call.size
    ).psf
    return psf
