"""What an objective is made of, apart from the data and the weight."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from tvrestore.backends.protocol import Backend, Grid
from tvrestore.functions.losses import AbsoluteDistance, KullbackLeibler, SquaredDistance
from tvrestore.operators.kernel import Kernel, fast_size
from tvrestore.problems.regulariser import Regulariser
from tvrestore.problems.variation import TotalVariation
from tvrestore.support.arrays import Shape

DATA_TERMS = {"gaussian": SquaredDistance, "poisson": KullbackLeibler, "impulse": AbsoluteDistance}


TV_KINDS = ("isotropic", "anisotropic", "vectorial")


BOUNDARIES = ("unknown", "reflect", "periodic")


@dataclass(frozen=True)
class Model:
    """Everything about the objective except the data and the weight."""

    kernel: Kernel | None = None
    tv: str = "isotropic"
    boundary: str = "unknown"
    noise: str = "gaussian"
    bounds: tuple[float, float] | None = None
    spacing: tuple[float, ...] | None = None
    ceiling: float = math.inf
    """Data from here up is saturated."""
    regulariser: Callable[[float, Grid, Backend], Regulariser] = TotalVariation

    def margins(self, dims: int) -> Shape:
        """How far the unknown scene reaches beyond the frame."""
        extends = self.kernel is not None and self.boundary == "unknown"
        return self.kernel.radius if self.kernel and extends else (0,) * dims

    def grid(self, shape: Shape) -> Grid:
        space, margins, extent = shape[1:], self.margins(len(shape) - 1), None
        if any(margins):
            # The canvas is periodic. Its spare pixels beyond the extent keep the far sides apart.
            extent = tuple(n + 2 * m for n, m in zip(space, margins, strict=True))
            space = tuple(fast_size(n + 1) if n > 1 else 1 for n in extent)
        periodic = any(margins) or self.boundary == "periodic"
        joint = (self.tv != "anisotropic", self.tv == "vectorial" and shape[0] > 1)
        return Grid((shape[0], *space), periodic, self.spacing, *joint, extent)
