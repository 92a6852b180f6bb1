"""`restore`: the call with no knobs."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

from tvrestore.api.call import plan_and_run
from tvrestore.api.parameters import with_shared_parameters
from tvrestore.model.plan import Plan
from tvrestore.running.result import Result
from tvrestore.support.progress import Step


@with_shared_parameters
def restore(
    image: Any,
    psf: Any = "auto",
    *,
    strength: float = 1.0,
    amount: float = 1.0,
    mask: Any = None,
    channel_axis: int | str | None = "auto",
    batch_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    linear: bool = False,
    boundary: str = "unknown",
    prior: str = "auto",
    refine: bool | Callable[[Any, float], Any] = True,
    gain: float | None = None,
    offset: float | None = None,
    background: Any = "auto",
    plan: Plan | str | os.PathLike[str] | None = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool = False,
    backend: str = "auto",
    workers: int | None = None,
    memory_limit: int | str | None = None,
) -> Result:
    """The best picture that tvrestore can make, with nothing to choose.

    It measures the noise, leaves out bad pixels, finds the blur or that there is none, solves with
    TV and refines. It trusts a PSF only as far as that fits, place by place, and warns of blur that
    it could not undo. `Result.psf`, `noise` and `notes` say what it found. Its stages may change from
    one release to the next; `deblur` and `denoise` do not.

    Three channels, or four on the last axis, are a colour and are restored together. Other
    channels are each treated on their own, as are any among which there are light sources.

    Parameters
    ----------
    psf
        "auto" finds the blur of a photograph, or that it has none; "grid" sharpens a soft background
        too. "stars" or "beads" measures it on those. Give an array or a grid, as to `deblur`, if you
        know it; or None to remove noise alone.
    amount
        The result is ``image + amount × (restored − image)``: 0.5 goes half of the way.
    prior
        "tv", "sources", or "auto": sources for photon counts with an optical PSF.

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
    return plan_and_run("restore", **locals())
