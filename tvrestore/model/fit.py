"""How the data are compared with what the forward model predicts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from tvrestore.backends.reference import Backend
from tvrestore.functions.losses import AbsoluteDistance, DataTerm, KullbackLeibler, SquaredDistance
from tvrestore.model.cells import CellMap
from tvrestore.support.arrays import Array

NOISES = {"gaussian": SquaredDistance, "poisson": KullbackLeibler, "impulse": AbsoluteDistance}
# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
PEDESTAL = 0.1
"""Of white. A camera's curve starts that far below black, so that its slope stays finite, as sRGB's does."""


@dataclass(frozen=True)
class Camera:
    """Values are ``gain × photons + offset``."""

    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Robust:
    """For a PSF that may be wrong. Where the mean squared residual is m, the samples count for less,
    as if the weight were raised by ``(m − slack) / (cauchy_scale gradient)``.
    """

    slack: float
    gradient: float
    """The mean size of the blurred picture's."""
    cauchy_scale: float
    is_exact: bool = False
    """Whether the PSF fits well enough for a fully converged solve to be of use."""
    curve: tuple[float, float] | None = None
    """The values of black and white, if they go as the square root of the light."""
    validity: CellMap | None = None
    """How far the PSF holds, from 0 to 1, if there are parts where it does not."""

    def inner(self, offset: float, scale: float) -> Robust:
        """For values less an offset, and over a scale."""
        curve = self.curve and ((self.curve[0] - offset) / scale, (self.curve[1] - offset) / scale)
        return replace(
            self, slack=self.slack / scale**2, gradient=self.gradient / scale, curve=curve
        )


@dataclass(frozen=True, eq=False)
class Fit:
    noise: str = "gaussian"
    ceiling: float = math.inf
    """Data from here up is saturated."""
    camera: Camera | None = None
    """For photon counts that are not stored as they were counted."""
    robust: Robust | None = None

    @property
    def is_squares(self) -> bool:
        return self.noise == "gaussian" and self.ceiling == math.inf and not self.robust

    @property
    def is_rough(self) -> bool:
        """Under a PSF whose error a long solve would only follow."""
        return bool(self.robust and not self.robust.is_exact)

    @property
    def validity(self) -> CellMap | None:
        return self.robust.validity if self.robust else None

    def with_validity(self, validity: CellMap | None) -> Fit:
        return replace(self, robust=self.robust and replace(self.robust, validity=validity))

    def function(self, data: Array, weights: Array | None, backend: Backend) -> DataTerm:
        function: DataTerm = NOISES[self.noise](data, backend)
        if weights is not None:
            function.weigh(weights)
        if self.ceiling < math.inf:
            function.saturate(self.ceiling)
        return function
