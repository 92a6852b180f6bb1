"""`deblur` and `denoise`."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

from tvrestore.api.call import plan_and_run
from tvrestore.api.parameters import with_shared_parameters
from tvrestore.model.plan import Plan
from tvrestore.running.result import Result
from tvrestore.solvers.registry import Method
from tvrestore.support.progress import Step


@with_shared_parameters
def deblur(
    image: Any,
    psf: Any = None,
    weight: float | str = "auto",
    *,
    strength: float = 1.0,
    mask: Any = None,
    channel_axis: int | str | None = "auto",
    batch_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    linear: bool = False,
    tv: str = "isotropic",
    boundary: str = "unknown",
    noise: str = "gaussian",
    bounds: tuple[float | None, float | None] | None = None,
    refine: bool | Callable[[Any, float], Any] = False,
    prior: str = "tv",
    gain: float | None = None,
    offset: float | None = None,
    background: Any = None,
    method: Method = "auto",
    tol: float = 1e-3,
    certify: bool = False,
    max_iter: int | None = None,
    max_time: float | None = None,
    plan: Plan | str | os.PathLike[str] | None = None,
    reference: Any = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool = False,
    backend: str = "auto",
    workers: int | None = None,
    memory_limit: int | str | None = None,
) -> Result:
    """Remove a blur, by minimising ``½‖A x − image‖² + weight TV(x)``.

    Parameters
    ----------
    psf
        The blur, with its origin at ``size // 2``; it is scaled to sum 1. For a PSF in each channel,
        give a list, or an array with the image's channel axis; for a blur that varies, a `psf.Grid`.
        "auto", or another kind of `psf.estimate`, finds it; "stars" or "beads" measures it as
        `psf.from_points` does. "grid", "stars:grid" and "beads:grid" do so for a grid.
    prior
        "tv", or "sources" for fluorescence, stars and spectral lines: Poisson's likelihood with
        ``weight Σ|∇√x|²``, and no negative light.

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
    if psf is None and plan is None:
        raise TypeError("psf is None; to remove noise alone, use denoise")
    return plan_and_run("deblur", **locals())


@with_shared_parameters
def denoise(
    image: Any,
    weight: float | str = "auto",
    *,
    strength: float = 1.0,
    mask: Any = None,
    channel_axis: int | str | None = "auto",
    batch_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    linear: bool = False,
    tv: str = "isotropic",
    boundary: str = "unknown",
    noise: str = "gaussian",
    bounds: tuple[float | None, float | None] | None = None,
    refine: bool | Callable[[Any, float], Any] = False,
    method: Method = "auto",
    tol: float = 1e-3,
    certify: bool = False,
    max_iter: int | None = None,
    max_time: float | None = None,
    plan: Plan | str | os.PathLike[str] | None = None,
    reference: Any = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool = False,
    backend: str = "auto",
    workers: int | None = None,
    memory_limit: int | str | None = None,
) -> Result:
    """Remove noise, by minimising ``½‖x − image‖² + weight TV(x)``.

    For Gaussian noise with no mask, a duality gap certifies that `tol` is met.

    Examples
    --------
    >>> import tvrestore as tvr
    >>> tvr.denoise([0.0, 0.0, 1.0, 1.0], weight=0.2, tol=1e-9).image.round(3)
    array([0.1, 0.1, 0.9, 0.9])
    """
    return plan_and_run("denoise", **locals())
