"""`deblur` and `denoise`."""

from dataclasses import dataclass
from typing import Annotated, Any

from tvrestore import backends
from tvrestore.api.job import Job, resolve_weight, working_bytes
from tvrestore.api.keywords import About, called_with
from tvrestore.api.options import Layout, Modelling, Options, Picture, Scored, Weight
from tvrestore.api.result import Result
from tvrestore.api.tiled import restore_in_tiles
from tvrestore.optics.checking import checked_kernel
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation, Units
from tvrestore.solvers.loop import warn_if_cut_short
from tvrestore.support.arrays import is_lazy
from tvrestore.support.messages import warn_caller
from tvrestore.tiling.plan import memory_budget, smallest_tile


@dataclass(frozen=True)
class _Deblurring(Scored, Layout, Modelling):
    image: Picture
    psf: Annotated[
        Any,
        About(
            "The blur, with its origin at ``size // 2``; it is scaled to sum 1. For a PSF in each "
            "channel, give a list, or an array with the image's channel axis."
        ),
    ]
    weight: Weight = "auto"


@dataclass(frozen=True)
class _Denoising(Scored, Layout, Modelling):
    image: Picture
    weight: Weight = "auto"


@called_with(_Deblurring)
def deblur(call: _Deblurring) -> Result:
    """Remove a known blur, by minimising ``½‖A x − image‖² + weight TV(x)``.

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
    return _restore(call, call.psf)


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
    return _restore(call, None)


def describe(
    image: Any, psf: Any, mask: Any, channel_axis: Any, options: Options
) -> tuple[Observation, Model]:
    observation = Observation.of(image, mask, channel_axis)
    shape = observation.user_shape()
    if psf is None and channel_axis is None and len(shape) == 3 and shape[-1] in (3, 4):
        warn_caller(
            f"image of shape {shape} is taken as a volume; for colour, pass channel_axis=-1"
        )
    kernel = None if psf is None else checked_kernel(psf, shape, observation.channel_axis)
    return observation, options.model(kernel, len(observation.space))


def prepare_job(observation: Observation, model: Model, options: Options, backend: Any) -> Job:
    with backend.activated():
        units = Units.of(observation.measured(), model)
        weight = resolve_weight(observation, model, units, options, backend)
    return Job(observation, model, units, weight, backend)


def _restore(call: _Deblurring | _Denoising, psf: Any) -> Result:
    options, reference = Options.of(call), call.reference
    observation, model = describe(call.image, psf, call.mask, call.channel_axis, options)
    least = working_bytes(observation, model, options.method, smallest_tile(observation, model))
    backend = backends.select(options.backend, options.workers, observation.values, least)
    needed = working_bytes(observation, model, options.method)
    if is_lazy(observation.values) or needed > memory_budget(options.memory_limit, backend, needed):
        return restore_in_tiles(observation, model, options, backend, reference)
    result = prepare_job(observation, model, options, backend).run(options, reference)
    warn_if_cut_short(result.stop_reason, result.iterations, options.tol)
    return result
