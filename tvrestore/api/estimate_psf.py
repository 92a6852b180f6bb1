"""`psf.estimate`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from tvrestore.api.inputs import mask_name, minding_grey, observe
from tvrestore.blind.verdict import KINDS
from tvrestore.estimation.survey import Survey
from tvrestore.optics.grid import Grid, checked_counts
from tvrestore.planning.blur import search_for_psf
from tvrestore.planning.options import Encoded, Layout, OpenOptions, Picture
from tvrestore.planning.request import Request
from tvrestore.support.checks import require_choice, require_count
from tvrestore.support.foreign import curve_of
from tvrestore.support.keywords import About, called_with


@dataclass(frozen=True)
class _Estimating(Encoded, Layout):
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
            "The widest that the blur may be, in pixels. By default about a fifth of the shorter side.",
            lambda name, size: size is None or require_count(name, size),
        ),
    ] = field(default=None, kw_only=True)
    grid: Annotated[
        bool | Sequence[int],
        About(
            "True, or the counts of nodes down and across, for a `Grid`: a blur that varies over the "
            "picture, soft backgrounds included. If it does not vary, its PSFs are all the same."
        ),
    ] = field(default=False, kw_only=True)


@called_with(_Estimating)
def estimate(call: _Estimating) -> Any:
    """Find the PSF of a photograph. If it is sharp, the PSF is a single 1.

    Without `grid`, the blur must be about the same all over the picture. A warning says when there is
    blur that the answer does not explain, or only in part, and what to try.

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
    observation = observe(call.image, call.mask, call.channel_axis)
    (observation,) = minding_grey([observation], call.kind, decides=True)
    request = Request(
        OpenOptions(linear=call.linear), mask=mask_name(call.mask), curve=curve_of(call.image)
    )
    survey = Survey(lambda: observation, request.reading)
    asked = checked_counts(call.grid, observation.space)
    found, varying = search_for_psf(survey, call.kind, request.options, call.size, asked)
    if not asked:
        return found.psf
    rows, columns = (1, 1) if asked is True else asked
    return varying.grid or Grid([[found.psf] * columns] * rows)
