"""A blur with its noise, and the picture that they make of a sharp one."""

from __future__ import annotations

import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from tvrestore.api.degrade import degrade
from tvrestore.optics import shapes
from tvrestore.support.arrays import Array
from tvrestore.support.checks import require_number


class Noise(NamedTuple):
    name: str
    std: float
    """Over white; or if `is_relative`, over the blurred picture's standard deviation."""
    is_relative: bool = False

    @classmethod
    def of(cls, given: Any) -> Noise:
        """From 0.01, "2.55/255" or "40dB"."""
        if not isinstance(given, str):
            given = repr(require_number("noise_stds", given))
        text = given.strip().lower()
        try:
            if text.endswith("db"):
                noise = cls(f"{float(text[:-2]):g}dB", 10 ** (-float(text[:-2]) / 20), True)
            else:
                level, slash, white = text.partition("/")
                std = float(level) / (float(white) if slash else 1)
                noise = cls(text if slash else f"{std:g}", std)
        except (ValueError, ArithmeticError):
            noise = cls(given, math.nan)
        if not 0 <= noise.std < math.inf:
            raise ValueError(f"the noise {given!r} must have the form 0.01, 2.55/255 or 40dB")
        if noise.std >= 1 and not noise.is_relative:
            raise ValueError(
                f"the noise is on a scale where white is 1, so {noise.name} would drown the picture; "
                f"for levels of an 8-bit picture, give '{noise.std:g}/255'"
            )
        return noise


class Degraded(NamedTuple):
    sharp: Array
    image: Array
    noise_std: float


class Scenario(NamedTuple):
    blur: str
    psf: Array | None
    noise: Noise

    def frame(self, scene: Array, boundary: str) -> tuple[slice, ...]:
        """An unknown boundary needs a scene beyond the frame, so the picture is cut from within."""
        sizes = self.psf.shape if boundary == "unknown" and self.psf is not None else (0, 0)
        return tuple(
            slice(k // 2, max(n - k // 2, 0)) for k, n in zip(sizes, scene.shape[:2], strict=False)
        )

    def simulate(self, scene: Array, boundary: str, seed: int, repeat: int = 0) -> Degraded:
        axis, frame = -1 if scene.ndim == 3 else None, self.frame(scene, boundary)
        blurred = degrade(scene, self.psf, boundary=boundary, channel_axis=axis)
        std = self.noise.std * (float(blurred[frame].std()) if self.noise.is_relative else 1)
        # A case keeps its noise when others are added to the table.
        case = zlib.crc32(f"{self.blur} {self.noise.std}".encode(errors="replace"))
        noisy = degrade(blurred, None, std, channel_axis=axis, rng=[seed, case, repeat])
        return Degraded(scene[frame], np.ascontiguousarray(noisy[frame]), std)


def classical_scenarios() -> list[Scenario]:
    """The six of Danielyan, Katkovnik and Egiazarian, which take a periodic boundary."""

    def of_variance(variance: float) -> Noise:
        return Noise(f"{variance**0.5:.4g}/255", variance**0.5 / 255)

    squares, binomial = np.arange(-7, 8) ** 2, np.array([1, 4, 6, 4, 1])
    rational = 1 / (1 + np.add.outer(squares, squares))
    return [
        Scenario("1/(1+i^2+j^2)", rational, of_variance(2)),
        Scenario("1/(1+i^2+j^2)", rational, of_variance(8)),
        Scenario("uniform 9x9", np.ones((9, 9)), Noise.of("40dB")),
        Scenario("binomial 5x5", np.outer(binomial, binomial), of_variance(49)),
        Scenario("gaussian 1.6", shapes.gaussian(1.6, 25), of_variance(4)),
        Scenario("gaussian 0.4", shapes.gaussian(0.4, 25), of_variance(64)),
    ]
