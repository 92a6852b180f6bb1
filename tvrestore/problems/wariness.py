"""What a solve should allow for when the PSF may be wrong, as data."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from tvrestore.problems.cells import interpolated
from tvrestore.support.arrays import Array, Region, Shape


@dataclass(frozen=True, eq=False)
class Hold:
    """How far the PSF holds, from 0 to 1, in square cells of a 2-D image."""

    cells: Array
    side: float
    corner: tuple[int, ...] = (0, 0)
    """Of the part of the image that is meant."""

    def cropped(self, region: Region) -> Hold:
        corner = tuple(c + s.start for c, s in zip(self.corner, region, strict=True))
        return dataclasses.replace(self, corner=corner)

    def at_pixels(self, space: Shape) -> Array:
        return interpolated(self.cells.astype(np.float32), (self.side,) * 2, self.corner, space)


@dataclass(frozen=True, eq=False)
class Wariness:
    """Where the fit's mean squared residual is m, the weight is in effect raised by
    ``(m − slack) / (patience gradient)``. That would suit noise of that variance.
    """

    slack: float
    gradient: float
    """The mean size of the blurred picture's."""
    patience: float
    is_exact: bool = False
    """Whether the PSF fits well enough for a fully converged solve to be of use."""
    curve: tuple[float, float] | None = None
    """The values of black and white, if they go as the square root of the light."""
    hold: Hold | None = None
    """If there are parts where the PSF does not."""
    has_coarse_colour: bool = False
    """Whether half the size holds all the detail of its colour."""

    def inner(self, offset: float, scale: float) -> Wariness:
        """For values less an offset, and over a scale."""
        curve = self.curve and ((self.curve[0] - offset) / scale, (self.curve[1] - offset) / scale)
        return dataclasses.replace(
            self, slack=self.slack / scale**2, gradient=self.gradient / scale, curve=curve
        )

    def cropped(self, region: Region) -> Wariness:
        return dataclasses.replace(self, hold=self.hold and self.hold.cropped(region))

    def halved(self) -> Wariness:
        """For the image at half its size."""
        hold = self.hold and Hold(
            self.hold.cells, self.hold.side / 2, tuple(c // 2 for c in self.hold.corner)
        )
        return dataclasses.replace(
            self, gradient=2 * self.gradient, hold=hold, has_coarse_colour=False
        )


# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
PEDESTAL = 0.1
"""Of white. The curve's foot lies that far below black, so that its slope stays finite, as sRGB's does."""
