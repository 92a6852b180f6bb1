"""What an objective is made of, apart from the data and the weight."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tvrestore.backends.protocol import Backend, Grid
from tvrestore.functions.losses import AbsoluteDistance, KullbackLeibler, SquaredDistance
from tvrestore.operators.base import Identity, Operator
from tvrestore.operators.blur import Blur
from tvrestore.operators.kernel import Kernel, fast_size
from tvrestore.problems.cells import Floor
from tvrestore.problems.regulariser import Regulariser
from tvrestore.problems.variation import TotalVariation
from tvrestore.problems.wariness import Wariness
from tvrestore.support.arrays import Region, Shape

DATA_TERMS = {"gaussian": SquaredDistance, "poisson": KullbackLeibler, "impulse": AbsoluteDistance}


TV_KINDS = ("isotropic", "anisotropic", "vectorial")


PRIORS = ("tv", "sources")
# Chosen on simulated stacks, and the real one.
_SMALL_CANVAS = 200_000
"""The samples up to which a PSF always gets its whole margin."""
BOUNDARIES = ("unknown", "reflect", "periodic")


class Camera(NamedTuple):
    """Values are ``gain × photons + offset``."""

    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Model:
    """Everything about the objective except the data and the weight."""

    blur: Blur | None = None
    tv: str = "isotropic"
    boundary: str = "unknown"
    noise: str = "gaussian"
    bounds: tuple[float, float] | None = None
    spacing: tuple[float, ...] | None = None
    ceiling: float = math.inf
    """Data from here up is saturated."""
    regulariser: Callable[[float, Grid, Backend], Regulariser] = TotalVariation

    prior: str = "tv"
    camera: Camera = field(default_factory=Camera)
    wariness: Wariness | None = None
    floor: Floor | None = None
    """For light sources, if it is higher than the low bound in places."""
    mends_flux: bool = False
    """Light sources get back what their roughness cost them. The result is then no minimum."""
    keeps_blur: bool = False
    """The result is A x: the blur is only there to make it smooth."""

    @property
    def typical_psf(self) -> Kernel | None:
        """For estimates of a weight, an overlap or a preconditioner. It is not A."""
        return self.blur.typical if self.blur else None

    def cropped(self, region: Region) -> Model:
        """For that part of the image. The region may pass the image's edges."""
        blur, wariness, floor = self.blur, self.wariness, self.floor
        return dataclasses.replace(
            self,
            blur=blur and blur.cropped(region),
            wariness=wariness and wariness.cropped(region),
            floor=floor and floor.cropped(region),
        )

    def operator(self, grid: Grid, dtype: Any, backend: Backend) -> Operator:
        """A."""
        if self.blur is None:
            return Identity(grid.shape, backend=backend)
        return self.blur.operator(grid, dtype, backend)

    def margins(self, space: Shape) -> Shape:
        """How far the unknown scene reaches beyond the frame.

        That is the PSF's radius, unless the canvas would be many times the image. Then the two
        sides share one margin, since the canvas is periodic, as wide as holds most of the light.
        """
        if self.blur is None or self.boundary != "unknown":
            return (0,) * len(space)
        radius = self.blur.radius
        whole = math.prod(n + 2 * r for n, r in zip(space, radius, strict=True))
        if len(space) < 3 and self.prior == "tv" and whole <= 4 * math.prod(space):
            return radius
        if whole <= max(_SMALL_CANVAS, 2 * math.prod(space)):
            return radius
        reaches = map(max, zip(*(psf.reach for psf in self.blur.psfs), strict=True))
        return tuple(
            min(r, -(-max(min(reach, n), n // 4) // 2))
            for n, r, reach in zip(space, radius, reaches, strict=True)
        )

    def grid(self, shape: Shape) -> Grid:
        space, margins, extent = shape[1:], self.margins(shape[1:]), None
        if any(margins):
            # The canvas is periodic. Its spare pixels beyond the extent keep the far sides apart.
            extent = tuple(n + 2 * m for n, m in zip(space, margins, strict=True))
            space = tuple(fast_size(n + 1) if n > 1 else 1 for n in extent)
        periodic = any(margins) or self.boundary == "periodic"
        joint = (self.tv != "anisotropic", self.tv == "vectorial" and shape[0] > 1)
        return Grid((shape[0], *space), periodic, self.spacing, *joint, extent)
