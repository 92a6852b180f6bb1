"""Whether a stack's haze spreads as widely as its PSF says. A lens often fills less than its aperture.

Too wide a cone expects light beside a bright body that is not there, and leaves a dark rim. A model's
aperture is made smaller. Any other PSF is drawn out along Z, which is much like that.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.coarse_stack import CoarseStack
from tvrestore.estimation.lens import lens_of
from tvrestore.operators.kernel import Kernel

_STRETCHES = 1.18 ** np.arange(1, 8)
_FITS = 1.5
"""A misfit that leaves nothing to explain."""
_FAR_BETTER = 2.0
_CUT_OFF = 0.05
"""Of the brightest plane's light. With more in its last plane, a PSF leaves a step where it ends."""


class Cone(NamedTuple):
    psf: Kernel
    improvement: float = 1.0
    """How many times smaller the misfit is."""
    stretch: float = 1.0
    aperture: float | None = None
    """Over that which was given, if the lens is known."""


def drawn_out(psf: Kernel, stretch: float, slices: int) -> Kernel:
    """Along Z, and no taller than it need be for so many slices."""
    reach = psf.radius[0]
    radius = min(int(reach * stretch), max(reach, slices - 1))
    low, share = np.divmod(np.arange(-radius, radius + 1) / stretch + reach, 1)
    first, second = (psf.taps[:, np.minimum(low.astype(int) + n, 2 * reach)] for n in (0, 1))
    return Kernel.centred(first + share[:, None, None] * (second - first))


def _best_of(
    family: Callable[[float], Kernel], stack: CoarseStack, given: float, backend: Backend
) -> Cone | None:
    best = None
    for stretch in _STRETCHES.tolist():
        psf = family(stretch)
        improvement = given / max(stack.fitted(psf, backend).misfit, 1e-9)
        if not improvement > (best.improvement if best else 1):
            break
        best = Cone(psf, improvement, stretch)
    return best if best and best.improvement > _FAR_BETTER else None


def better_cone(stack: CoarseStack, psf: Kernel, slices: int, backend: Backend) -> Cone | None:
    """A narrower one, if that fits far better; or a model's own, if it must be taller for the stack."""
    planes = psf.taps[0].sum((1, 2))
    is_cut_off = psf.radius[0] < slices - 1 and planes[0] > _CUT_OFF * planes.max()
    shape = (2 * max(psf.radius[0], slices - 1) + 1, *psf.taps.shape[2:])
    lens, taller = functools.cache(lambda: lens_of(psf)), None
    if is_cut_off and (known := lens()):
        taller = Cone(Kernel(known.psf(shape)[None]))
    if (
        not _FITS
        < (given := stack.fitted(taller.psf if taller else psf, backend).misfit)
        < math.inf
    ):
        return taller
    if not (known := lens()):
        return _best_of(lambda stretch: drawn_out(psf, stretch, slices), stack, given, backend)
    cone = _best_of(lambda s: Kernel(known.drawn_out(s).psf(shape)[None]), stack, given, backend)
    return (
        cone._replace(aperture=known.drawn_out(cone.stretch).sine / known.sine) if cone else taller
    )
