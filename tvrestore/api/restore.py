"""`restore`: the call with no knobs."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from tvrestore.api.call import plan_and_run
from tvrestore.planning.options import (
    Batched,
    Budgeted,
    Callback,
    Deciding,
    Encoded,
    OpenOptions,
    Picture,
    Running,
)
from tvrestore.running.result import Result
from tvrestore.support.keywords import About, called_with


@dataclass(frozen=True)
class _Restoring(Encoded, Batched, Budgeted, Deciding, Running):
    image: Picture
    psf: Annotated[
        Any,
        About(
            '"auto" finds the blur of a photograph, or that it has none; "grid" sharpens '
            'a soft background too. "stars" or "beads" '
            "measures it on those. Give an array or a grid, as to `deblur`, if you know it; or None "
            "to remove noise alone."
        ),
    ] = "auto"
    callback: Callback = field(default=None, kw_only=True)


@called_with(_Restoring)
def restore(call: _Restoring) -> Result:
    """The best picture that tvrestore can make, with nothing to choose.

    It measures the noise, leaves out bad pixels, finds the blur or that there is none, solves with
    TV and refines. It trusts a PSF only as far as that fits, place by place, and warns of blur that
    it could not undo. `Result.psf`, `noise` and `notes` say what it found. Its stages may change from
    one release to the next; `deblur` and `denoise` do not.

    Three channels, or four on the last axis, are a colour and are restored together. Other
    channels are each treated on their own, as are any among which there are light sources.

    {parameters}

    Examples
    --------
    >>> import tvrestore as tvr
    >>> from skimage import data
    >>> sharp = data.astronaut()[:200, 100:300]
    >>> shaky = tvr.degrade(sharp, tvr.psf.motion(15, 30), 1, channel_axis=-1, rng=0)
    >>> result = tvr.restore(shaky, channel_axis=-1)
    >>> tvr.isnr(sharp, shaky, result) > 4
    True
    """
    return plan_and_run(call.image, call.psf, call, OpenOptions.of(call))
