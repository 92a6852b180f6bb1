"""`psf.estimate`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from tvrestore.api.inputs import mask_name, minding_grey, observe
from tvrestore.api.parameters import with_shared_parameters
from tvrestore.blind.verdict import KINDS
from tvrestore.estimation.survey import Survey
from tvrestore.optics.grid import Grid, checked_counts
from tvrestore.planning.blur import search_for_psf
from tvrestore.planning.options import OpenOptions
from tvrestore.planning.request import Request
from tvrestore.support.arrays import device_of
from tvrestore.support.checks import require_choice, require_count
from tvrestore.support.foreign import curve_of


@with_shared_parameters
def estimate(
    image: Any,
    *,
    kind: str = "auto",
    size: int | None = None,
    grid: bool | Sequence[int] = False,
    mask: Any = None,
    channel_axis: int | str | None = "auto",
    linear: bool = False,
) -> Any:
    """Find the PSF of a photograph. If it is sharp, the PSF is a single 1.

    Without `grid`, the blur must be about the same all over the picture. A warning says when there is
    blur that the answer does not explain, or only in part, and what to try.

    Parameters
    ----------
    kind
        "shake" (any shape), "motion", "disk", "gaussian", or "auto" for the simplest that explains
        the picture.
    size
        The widest that the blur may be, in pixels. By default about a fifth of the shorter side.
    grid
        True, or the counts of nodes down and across, for a `Grid`: a blur that varies over the
        picture, soft backgrounds included. If it does not vary, its PSFs are all the same.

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
    require_choice("kind", kind, KINDS)
    if size is not None:
        require_count("size", size)
    with device_of(image):
        observation = observe(image, mask, channel_axis)
        (observation,) = minding_grey([observation], kind, mends=True)
        request = Request(OpenOptions(linear=linear), mask=mask_name(mask), curve=curve_of(image))
        survey = Survey(lambda: observation, request.reading)
        asked = checked_counts(grid, observation.space)
        found, varying = search_for_psf(survey, kind, request.options, size, asked)
    if not asked:
        return found.psf
    rows, columns = (1, 1) if asked is True else asked
    return varying.grid or Grid([[found.psf] * columns] * rows)
