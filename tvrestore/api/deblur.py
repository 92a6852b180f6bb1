"""`deblur` and `denoise`."""

from dataclasses import dataclass
from typing import Annotated, Any

from tvrestore.api.call import plan_and_run
from tvrestore.planning.options import (
    Batched,
    Counting,
    Modelling,
    Options,
    Picture,
    Scored,
    Weight,
)
from tvrestore.running.result import Result
from tvrestore.support.keywords import About, called_with


@dataclass(frozen=True)
class _Deblurring(Scored, Batched, Counting, Modelling):
    image: Picture
    psf: Annotated[
        Any,
        About(
            "The blur, with its origin at ``size // 2``; it is scaled to sum 1. For a PSF in each "
            "channel, give a list, or an array with the image's channel axis; for a blur that "
            "varies, a `psf.Grid`. "
            '"auto", or another kind of `psf.estimate`, finds it; "stars" or "beads" measures '
            'it as `psf.from_points` does. "grid", "stars:grid" and "beads:grid" do so for a grid.'
        ),
    ]
    weight: Weight = "auto"


@dataclass(frozen=True)
class _Denoising(Scored, Batched, Modelling):
    image: Picture
    weight: Weight = "auto"


@called_with(_Deblurring)
def deblur(call: _Deblurring) -> Result:
    """Remove a blur, by minimising ``½‖A x − image‖² + weight TV(x)``.

    {parameters}

    Examples
    --------
    >>> import tvrestore as tvr
    >>> from skimage import data
    >>> sharp, psf = data.camera()[100:300, 150:350] / 255, tvr.psf.motion(9, 30)
    >>> blurred = tvr.degrade(sharp, psf, noise_std=0.005, rng=0)
    >>> result = tvr.deblur(blurred, psf)
    >>> result.converged, tvr.isnr(sharp, blurred, result) > 5
    (True, True)
    """
    if call.psf is None:
        raise TypeError("psf is None; to remove noise alone, use denoise")
    return plan_and_run(call.image, call.psf, call, Options.of(call), call.reference)


@called_with(_Denoising)
def denoise(call: _Denoising) -> Result:
    """Remove noise, by minimising ``½‖x − image‖² + weight TV(x)``.

    For Gaussian noise with no mask, a duality gap certifies that `tol` is met.

    {parameters}

    Examples
    --------
    >>> import tvrestore as tvr
    >>> tvr.denoise([0.0, 0.0, 1.0, 1.0], weight=0.2, tol=1e-9).image.round(3)
    array([0.1, 0.1, 0.9, 0.9])
    """
    return plan_and_run(call.image, None, call, Options.of(call), call.reference)
