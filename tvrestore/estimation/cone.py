"""Whether a stack's haze spreads as widely as its PSF says. A lens often fills less than its aperture.

Too wide a cone expects light beside a bright body that is not there, and leaves a dark rim. A model's
aperture is made smaller. Any other PSF is drawn out along Z, which is much like that.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.estimation.coarse_stack import CoarseStack
from tvrestore.estimation.lens import Lens, lens_of
from tvrestore.operators.kernel import Kernel

# Chosen on simulated stacks, and the real one.
_STRETCHES = 1.18 ** np.arange(1, 8)
"""Along Z, in the order in which they are tried."""
_FITS = 1.5
"""A misfit that leaves nothing to explain."""
_BETTER, _FAR_BETTER = 1.12, 2.0
"""For another aperture; and for a PSF that is drawn out, which is only like one."""
_HAZY = 0.01
"""Of the brightest plane's light: a widefield PSF has more in its last plane."""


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
) -> Cone:
    """The nearest minimum of the misfit; or the first that was tried, if none is better than `given`."""
    tried: list[Cone] = []
    for stretch in _STRETCHES.tolist():
        psf, most = family(stretch), tried[-1].improvement if tried else 1
        tried.append(Cone(psf, given / max(stack.fitted(psf, backend).misfit, 1e-9), stretch))
        if not tried[-1].improvement > most:
            break
    return max(tried, key=lambda cone: cone.improvement)


def _of_lens(
    lens: Lens, stack: CoarseStack, psf: Kernel, slices: int, backend: Backend
) -> Cone | None:
    shape, taller = (2 * max(psf.radius[0], slices - 1) + 1, *psf.taps.shape[2:]), None
    if psf.radius[0] < slices - 1:
        taller = Cone(psf := Kernel(lens.psf(shape)[None]))
    given = stack.fitted(psf, backend).misfit
    cone = _best_of(lambda s: Kernel(lens.drawn_out(s).psf(shape)[None]), stack, given, backend)
    if not cone.improvement > _BETTER:
        return taller
    return cone._replace(aperture=lens.drawn_out(cone.stretch).sine / lens.sine)


def better_cone(stack: CoarseStack, psf: Kernel, slices: int, backend: Backend) -> Cone | None:
    """A narrower one, if that fits clearly better; or a model's own, made as tall as the stack needs."""
    planes = psf.taps[0].sum((1, 2))
    if planes[0] > _HAZY * planes.max() and (lens := lens_of(psf)):
        return _of_lens(lens, stack, psf, slices, backend)
    if not _FITS < (given := stack.fitted(psf, backend).misfit) < math.inf:
        return None
    cone = _best_of(lambda stretch: drawn_out(psf, stretch, slices), stack, given, backend)
    return cone if cone.improvement > _FAR_BETTER else None
