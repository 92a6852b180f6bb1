"""`psf.from_points`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from tvrestore.api.inputs import mask_name, observe
from tvrestore.estimation.survey import Survey
from tvrestore.optics.checking import centred_stack
from tvrestore.optics.shapes import odd_sizes
from tvrestore.planning.options import Layout, Options, Picture
from tvrestore.planning.points import psfs_of_points
from tvrestore.planning.request import Request
from tvrestore.support.arrays import user_layout
from tvrestore.support.keywords import About, called_with


@dataclass(frozen=True)
class _Stacking(Layout):
    image: Picture
    size: Annotated[
        int | Sequence[int] | None,
        About("The PSF's odd width, or one for each axis. By default, what holds the light."),
    ] = field(default=None, kw_only=True)


@called_with(_Stacking)
def from_points(call: _Stacking) -> np.ndarray:
    """Measure the PSF on the stars or beads of an image or a stack.

    It takes the lone, unsaturated points, leaves out galaxies, pairs and clumps, lays the rest on
    one another to a fraction of a pixel, and averages them. With `channel_axis`, each channel gets
    its own PSF, along that axis. ``restore(image, "stars")`` does the same, and its notes say how
    many points were used and how wide they are.

    {parameters}

    Examples
    --------
    >>> import tvrestore as tvr
    >>> scene = np.zeros((100, 100))
    >>> scene[20::30, 20::30] = 50_000
    >>> sky = tvr.degrade(scene + 100, tvr.psf.gaussian(1.5), 3, rng=0)
    >>> psf = tvr.psf.from_points(sky, size=13)
    >>> bool(np.abs(psf - tvr.psf.gaussian(1.5, 13)).sum() < 0.02)
    True
    """
    observation = observe(call.image, call.mask, call.channel_axis)
    survey = Survey(lambda: observation, Request(Options(), mask=mask_name(call.mask)).reading)
    radii = None if call.size is None else odd_sizes(call.size, len(observation.space)) // 2
    psfs = centred_stack([one.psf for one in psfs_of_points(survey, radii)])
    laid_out: np.ndarray = user_layout(psfs, observation.channel_axis)
    return laid_out
