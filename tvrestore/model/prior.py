"""What is expected of the unknown: TV, or Good's roughness."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.functions.base import Function
from tvrestore.model.part import Part
from tvrestore.operators.gradient import Gradient
from tvrestore.operators.kernel import Kernel
from tvrestore.support.arrays import Shape
from tvrestore.terms.regulariser import Regulariser
from tvrestore.terms.variation import Variation

NORMS = ("isotropic", "anisotropic", "vectorial")
# Chosen on cuts through photographs.
_LEAST, _PER_WEIGHT = 12, 400
"""The least overlap of tiles in pixels, and what a unit of weight adds."""
_ECHO, _USUAL, _LIGHTEST, _ECHO_POWER = 140, 3e-4, 3e-5, 0.3
"""An echo's length in the PSF's widths, at a usual weight; the lightest weight that counts; and the
power of their ratio."""
_WIDTHS, _MOST_LOBES = 16, 0.22
"""The overlap in the PSF's widths with no echo, and the side lobes beyond which that grows no more."""


class Prior(Part):
    """Its methods are given weights in the solvers' units. The defaults suit a prior like TV."""

    norm: str = "isotropic"
    """Which differences form a group: one of `NORMS`."""
    method: ClassVar[str | None] = None
    """The one that takes it, if those for a sum of convex terms do not."""
    fields: ClassVar[int] = 4
    """The gradients' worth of memory that it needs beyond TV's, whose steps are fused."""
    widest_canvas: ClassVar[int] = 4
    """Over a 2-D image's area: up to which a PSF gets its whole margin."""
    gathers_light: ClassVar[bool] = False
    """Far beyond the range of the input's type."""

    @abstractmethod
    def term(self, weight: float, grid: Grid, backend: Backend) -> Regulariser: ...

    def heaviest(self, shape: Shape, noise: str, coarsest: float) -> float:
        """A weight past which nothing changes but the solvers' rounding errors."""
        return math.inf

    def halo(self, weight: float, spacing: float) -> float:
        """A cut changes the perimeter of a flat region, which shifts its level by weight / width."""
        return max((_LEAST + _PER_WEIGHT * weight) / spacing, 4)

    def echo(self, psf: Kernel, weight: float | None) -> list[float]:
        """How far what a blur hides at a cut is felt, along each axis; without a weight, at least.

        It echoes inwards a PSF at a time: the further, the stronger its side lobes and the lighter
        the weight.
        """
        echo = 0 if weight is None else _ECHO * (_USUAL / max(weight, _LIGHTEST)) ** _ECHO_POWER
        return [
            radius + spread * (_WIDTHS + echo * min(lobe, _MOST_LOBES))
            for radius, spread, lobe in zip(psf.radius, psf.spread, psf.side_lobes, strict=True)
        ]


@dataclass(frozen=True)
class TotalVariation(Prior):
    norm: str = "isotropic"
    fields = 0

    def term(self, weight: float, grid: Grid, backend: Backend) -> Regulariser:
        return Variation(weight, grid, backend)

    def heaviest(self, shape: Shape, noise: str, coarsest: float) -> float:
        """The result is then flat: a flow that evens out the residual need be no stronger."""
        if noise == "poisson":  # whose residual has no bound
            return coarsest * math.prod(shape)
        return 2 * coarsest * sum(shape[1:]) * math.sqrt(shape[0])


@dataclass(frozen=True)
class Roughness(Prior):
    """Good's, ``Σ |∇√x|²``, for light sources. It is smooth in √x, where L-BFGS minimises it."""

    mends_flux: bool = False
    """Sources get back the light that their roughness cost them. The result is then no minimum."""
    norm, method, fields, widest_canvas, gathers_light = "anisotropic", "lbfgs", 0, 2, True

    def term(self, weight: float, grid: Grid, backend: Backend) -> Regulariser:
        return Regulariser(Function(), Gradient(grid, backend), weight, grid)

    def heaviest(self, shape: Shape, noise: str, coarsest: float) -> float:
        return coarsest * math.pow(math.prod(shape), 2)

    def halo(self, weight: float, spacing: float) -> float:
        return _LEAST

    def echo(self, psf: Kernel, weight: float | None) -> list[float]:
        """A cut is forgotten within a few PSFs."""
        return [min(r + 6 * s, 2 * r) for r, s in zip(psf.radius, psf.spread, strict=True)]
