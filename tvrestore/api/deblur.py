"""`deblur` and `denoise`."""

from dataclasses import dataclass
from typing import Annotated, Any

from tvrestore.api.blind import found_psf
from tvrestore.api.dispatch import describe, scaled_psf, solve_anywhere
from tvrestore.api.inputs import observe
from tvrestore.api.keywords import About, called_with
from tvrestore.api.options import Layout, Modelling, Options, Picture, Scored, Weight
from tvrestore.api.result import Result, annotated
from tvrestore.estimation.blind.judge import KINDS
from tvrestore.support.checks import require_choice


@dataclass(frozen=True)
class _Deblurring(Scored, Layout, Modelling):
    image: Picture
    psf: Annotated[
        Any,
        About(
            "The blur, with its origin at ``size // 2``; it is scaled to sum 1. For a PSF in each "
            "channel, give a list, or an array with the image's channel axis. "
            '"auto", or another kind of `psf.estimate`, finds it.'
        ),
    ]
    weight: Weight = "auto"


@dataclass(frozen=True)
class _Denoising(Scored, Layout, Modelling):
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
    return _minimise(call, call.psf)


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
    return _minimise(call, None)


def _minimise(call: _Deblurring | _Denoising, psf: Any) -> Result:
    options, notes = Options.of(call), []
    if isinstance(psf, str):
        require_choice("psf", psf, KINDS)
        seen = observe(call.image, call.mask, call.channel_axis, may_be_colour=False)
        found = found_psf(seen, psf, backend=call.backend, workers=call.workers)
        psf, notes = found.psf, [found.note]
    observation, model = describe(call.image, psf, call.mask, call.channel_axis, options)
    return annotated(
        solve_anywhere(observation, model, options, call.reference),
        scaled_psf(psf, model, observation),
        notes,
    )
