"""Whether a stack's haze spreads as widely as its PSF says. A lens often fills less than its aperture.

Too wide a cone expects light beside a bright body that is not there, and leaves a dark rim. A smaller
aperture is much like the same PSF drawn out along Z, so that is fitted.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.coarse_stack import CoarseStack
from tvrestore.operators.kernel import Kernel

_STRETCHES = 1.22 ** np.arange(1, 7)
_FITS = 1.5
"""A misfit that leaves nothing to explain."""
_FAR_BETTER = 2.0


class Cone(NamedTuple):
    stretch: float
    improvement: float
    """How many times smaller the error is."""


def drawn_out(psf: Kernel, stretch: float, slices: int) -> Kernel:
    """Along Z, and no taller than it need be for so many slices."""
    reach = psf.radius[0]
    radius = min(int(reach * stretch), max(reach, slices - 1))
    low, share = np.divmod(np.arange(-radius, radius + 1) / stretch + reach, 1)
    first, second = (psf.taps[:, np.minimum(low.astype(int) + n, 2 * reach)] for n in (0, 1))
    return Kernel.centred(first + share[:, None, None] * (second - first))


def narrower_cone(stack: CoarseStack, psf: Kernel, backend: Backend) -> Cone | None:
    """None unless it fits far better."""
    slices = stack.photons.shape[1] * stack.factors[0]
    best = 1.0
    least = given = stack.fitted(psf, backend).misfit
    for stretch in _STRETCHES.tolist() if _FITS < given < math.inf else ():
        if not (misfit := stack.fitted(drawn_out(psf, stretch, slices), backend).misfit) < least:
            break
        best, least = stretch, misfit
    return Cone(best, given / max(least, 1e-9)) if given > _FAR_BETTER * least else None
