"""`psf.from_points`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from tvrestore.api.inputs import mask_name, observe
from tvrestore.api.parameters import with_shared_parameters
from tvrestore.estimation.survey import Survey
from tvrestore.optics.checking import centred_stack
from tvrestore.optics.grid import checked_counts
from tvrestore.optics.shapes import odd_sizes
from tvrestore.planning.options import Options
from tvrestore.planning.points import psfs_of_points
from tvrestore.planning.request import Request
from tvrestore.support.arrays import device_of, user_layout


@with_shared_parameters
def from_points(
    image: Any,
    *,
    size: int | Sequence[int] | None = None,
    grid: bool | Sequence[int] = False,
    mask: Any = None,
    channel_axis: int | str | None = "auto",
) -> Any:
    """Measure the PSF on the stars or beads of an image or a stack.

    It takes the lone, unsaturated points, leaves out galaxies, pairs and clumps, lays the rest on
    one another to a fraction of a pixel, and averages them. With `channel_axis`, each channel gets
    its own PSF, along that axis. ``restore(image, "stars")`` does the same, and its notes say how
    many points were used and how wide they are.

    Parameters
    ----------
    size
        The PSF's odd width, or one for each axis. By default, what holds the light.
    grid
        True, or the counts of nodes, for a `Grid` whose PSFs each come from the points around
        them. With `channel_axis`, it is a list with a grid for each channel.

    Examples
    --------
    >>> import numpy as np, tvrestore as tvr
    >>> scene = np.zeros((100, 100))
    >>> scene[20::30, 20::30] = 50_000
    >>> sky = tvr.degrade(scene + 100, tvr.psf.gaussian(1.5), 3, rng=0)
    >>> psf = tvr.psf.from_points(sky, size=13)
    >>> bool(np.abs(psf - tvr.psf.gaussian(1.5, 13)).sum() < 0.02)
    True
    """
    with device_of(image):
        observation = observe(image, mask, channel_axis)
        survey = Survey(lambda: observation, Request(Options(), mask=mask_name(mask)).reading)
        radii = None if size is None else odd_sizes(size, len(observation.space)) // 2
        grid = checked_counts(grid, observation.space)
        psfs = [one.psf for one in psfs_of_points(survey, radii, grid)]
    if grid:
        return psfs[0] if observation.channel_axis is None else psfs
    return user_layout(centred_stack(psfs), observation.channel_axis)
