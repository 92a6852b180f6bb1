"""`deblur` and `denoise`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from tvrestore import backends
from tvrestore._job import Job, Step, working_bytes
from tvrestore._observation import Observation, Units
from tvrestore._options import Options, checked_kernel
from tvrestore._validation import is_lazy, warn_caller
from tvrestore.problems.image import Model
from tvrestore.result import Result
from tvrestore.solvers.base import Solver
from tvrestore.solvers.loop import warn_if_cut_short
from tvrestore.tiling.plan import memory_budget, smallest_tile
from tvrestore.weights import resolve_weight


def deblur(
    image: Any,
    psf: Any,
    weight: float | str = "auto",
    *,
    strength: float = 1.0,
    method: str | Solver[Any] = "auto",
    tv: str = "isotropic",
    boundary: str = "unknown",
    noise: str = "gaussian",
    bounds: tuple[float | None, float | None] | None = None,
    mask: Any = None,
    spacing: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    max_time: float | None = None,
    reference: Any = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool = False,
    backend: str = "auto",
    workers: int | None = None,
    memory_limit: int | str | None = None,
) -> Result:
    """Remove a known blur, by minimising ``½‖A x − image‖² + weight TV(x)``.

    Parameters
    ----------
    image
        A NumPy, CuPy or Dask array with one to three spatial axes. It is never changed.
    psf
        The blur, with its origin at ``size // 2``; it is scaled to sum 1. For a PSF in each
        channel, give a list, or an array with the image's channel axis.
    weight
        Larger smooths more. It applies to the values as given; "auto" chooses it from the image.
    strength
        A factor on the automatic weight.
    method
        "auto" (the fastest), "proximal-ama", "ama", "pmm", "admm", or a solver object.
    tv
        "isotropic", "anisotropic", or "vectorial", in which the channels share their edges.
    boundary
        "unknown" (the scene goes on outside the frame), "reflect" or "periodic".
    noise
        "gaussian"; "poisson" for photon counts, which also keeps the result from being negative;
        or "impulse" for outliers, with the data term ``‖A x − image‖₁``.
    bounds
        ``(low, high)`` for the result; either may be None.
    mask
        True where the image was measured. Other pixels are ignored, NaN or not, and filled in.
    spacing
        The size of a voxel along each spatial axis.
    channel_axis
        The axis of colours or channels. All others are spatial.
    tol
        The aim for ``(F − F*) / F*``. With 0 the run goes on to a limit.
    max_iter, max_time
        Limits on the solver, in steps and seconds. Reaching one gives a `ConvergenceWarning`.
    reference
        The sharp image, to record the ISNR in ``history["isnr"]``.
    callback
        Called after each step with an object that has `iteration`, `time`, `objective` and
        `image`. A true result stops the run.
    progress
        Show a bar on standard error.
    backend
        "auto", "cuda", "cpu" (compiled kernels) or "numpy".
    workers
        Threads; by default one for each CPU that the process may use.
    memory_limit
        Bytes, or text such as "2GB", for the work beyond the input and the result. A job that
        needs more is solved in tiles. By default, the memory that is free.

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
    if psf is None:
        raise TypeError("psf is None; to remove noise alone, use denoise")
    return _restore(**locals())


def denoise(
    image: Any,
    weight: float | str = "auto",
    *,
    strength: float = 1.0,
    method: str | Solver[Any] = "auto",
    tv: str = "isotropic",
    boundary: str = "unknown",
    noise: str = "gaussian",
    bounds: tuple[float | None, float | None] | None = None,
    mask: Any = None,
    spacing: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    max_time: float | None = None,
    reference: Any = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool = False,
    backend: str = "auto",
    workers: int | None = None,
    memory_limit: int | str | None = None,
) -> Result:
    """Remove noise, by minimising ``½‖x − image‖² + weight TV(x)``.

    The arguments are those of `deblur`; the boundary "unknown" is the same as "reflect" here.
    For Gaussian noise with no mask, a duality gap certifies that `tol` is met.

    Examples
    --------
    >>> import tvrestore as tvr
    >>> tvr.denoise([0.0, 0.0, 1.0, 1.0], weight=0.2, tol=1e-9).image.round(3)
    array([0.1, 0.1, 0.9, 0.9])
    """
    return _restore(psf=None, **locals())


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


def _restore(
    image: Any, psf: Any, mask: Any, channel_axis: Any, reference: Any, **rest: Any
) -> Result:
    options = Options(**rest)
    observation, model = describe(image, psf, mask, channel_axis, options)
    least = working_bytes(observation, model, options.method, smallest_tile(observation, model))
    backend = backends.select(options.backend, options.workers, observation.values, least)
    needed = working_bytes(observation, model, options.method)
    if is_lazy(observation.values) or needed > memory_budget(options.memory_limit, backend, needed):
        from tvrestore.tiling.run import restore_in_tiles

        return restore_in_tiles(observation, model, options, backend, reference)
    result = prepare_job(observation, model, options, backend).run(options, reference)
    warn_if_cut_short(result.stop_reason, result.iterations, options.tol)
    return result
