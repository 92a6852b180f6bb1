"""``fit(A x, data) + weight prior(x)``, apart from the data and the weight."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any

from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.model.cells import CellMap
from tvrestore.model.fit import Fit
from tvrestore.model.forward import Blur, Forward
from tvrestore.model.prior import Prior, TotalVariation
from tvrestore.operators.base import Identity, Operator
from tvrestore.operators.kernel import Kernel, fast_size
from tvrestore.support.arrays import Region, Shape

BOUNDARIES = ("unknown", "reflect", "periodic")
# Chosen on simulated stacks, and the real one.
_SMALL_CANVAS = 200_000
"""The samples up to which a PSF always gets its whole margin."""
# Chosen on cuts through photographs.
_WORTH = {"gaussian": 1.0, "poisson": 0.3, "impulse": 0.06}
"""What a weight is worth to a halo, by the kind of noise."""


@dataclass(frozen=True, eq=False)
class Model:
    forward: Forward | None = None
    """None for the identity."""
    fit: Fit = field(default_factory=Fit)
    prior: Prior = field(default_factory=TotalVariation)
    boundary: str = "unknown"
    spacing: tuple[float, ...] | None = None
    bounds: tuple[float, float] | None = None
    floor: CellMap | None = None
    """A background that is higher than the low bound in places."""
    reblurs: bool = False
    """The result is A x: the blur is only there to make it smooth."""
    whole_margins: bool = False
    """However wide the PSF is. Otherwise it may reach pixels that no term holds, and so no bound."""

    @functools.cached_property
    def blur(self) -> Blur | None:
        return self.forward if isinstance(self.forward, Blur) else None

    @property
    def is_picture(self) -> bool:
        """Whether the data look like the unknown."""
        return self.forward is self.blur

    @property
    def typical_psf(self) -> Kernel | None:
        """For estimates of a weight or a preconditioner. It is not A."""
        return self.blur.typical if self.blur else None

    def cropped(self, region: Region) -> Model:
        """For that part of the image. The region may pass the image's edges."""
        forward, validity, floor = self.forward, self.fit.validity, self.floor
        return replace(
            self,
            forward=forward and forward.cropped(region),
            fit=self.fit.with_validity(validity and validity.cropped(region)),
            floor=floor and floor.cropped(region),
        )

    def of_channel(self, number: int) -> Model:
        forward, floor = self.forward, self.floor
        return replace(
            self,
            forward=forward and forward.of_channel(number),
            floor=floor and floor.of_channel(number),
        )

    def without_robustness(self) -> Model:
        """It takes the PSF at its word."""
        return replace(self, fit=replace(self.fit, robust=None)) if self.fit.robust else self

    def operator(self, grid: Grid, dtype: Any, backend: Backend) -> Operator:
        """A."""
        if self.forward is None:
            return Identity(grid.shape, backend=backend)
        return self.forward.operator(grid, dtype, backend)

    def halo(self, dims: int, weight: float | None = None) -> Shape | None:
        """The overlap on each side that hides a cut; without a weight, the least for any.

        None if nothing does. The model and the weight are in the solvers' units.
        """
        level = weight and _WORTH[self.fit.noise] * weight
        echo = functools.partial(self.prior.echo, weight=level)
        reaches = self.forward.halo(echo) if self.forward else (0,) * dims
        if reaches is None:
            return None
        sides = zip(self.spacing or (1.0,) * dims, reaches, strict=True)
        return tuple(math.ceil(self.prior.halo(level or 0, size) + reach) for size, reach in sides)

    def margins(self, space: Shape) -> Shape:
        """How far the unknown scene reaches beyond the frame.

        That is the PSF's radius, unless the canvas would be many times the image. Then the two
        sides share one margin, since the canvas is periodic, as wide as holds most of the light.
        """
        if self.blur is None or self.boundary != "unknown":
            return (0,) * len(space)
        radius, most = self.blur.radius, self.prior.widest_canvas if len(space) < 3 else 2
        whole = math.prod(n + 2 * r for n, r in zip(space, radius, strict=True))
        if self.whole_margins or whole <= max(_SMALL_CANVAS, most * math.prod(space)):
            return radius
        reaches = map(max, zip(*(psf.reach for psf in self.blur.psfs), strict=True))
        return tuple(
            min(r, -(-max(min(reach, n), n // 4) // 2))
            for n, r, reach in zip(space, radius, reaches, strict=True)
        )

    def domain(self, shape: Shape) -> Shape:
        """The result's shape, for data of this one."""
        return self.forward.domain(shape) if self.forward else shape

    def grid(self, shape: Shape) -> Grid:
        """The unknown's, with any margins."""
        shape = self.domain(shape)
        space, margins, extent = shape[1:], self.margins(shape[1:]), None
        if any(margins):
            # The canvas is periodic. Its spare pixels beyond the extent keep the far sides apart.
            extent = tuple(n + 2 * m for n, m in zip(space, margins, strict=True))
            space = tuple(fast_size(n + 1) if n > 1 else 1 for n in extent)
        periodic, norm = any(margins) or self.boundary == "periodic", self.prior.norm
        is_joint = norm == "vectorial" or bool(self.forward and self.forward.is_complex)
        joint = (norm != "anisotropic", is_joint and shape[0] > 1)
        return Grid((shape[0], *space), periodic, self.spacing, *joint, extent)
