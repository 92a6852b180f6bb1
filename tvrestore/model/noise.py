"""What is known of an image's noise."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tvrestore.support.arrays import Array, HostArray

# Chosen on simulated noise on scikit-image's samples, and the real camera noise.
PROCESSED = 1.3
"""Noise with a coarser `grain`, in pixels, has been through a camera's processing."""
_WHITE = 1.05
"""The `grain` below which noise is called white."""


@dataclass(frozen=True, eq=False, repr=False)
class NoiseModel:
    """The noise that `estimate_noise` found, in the image's units.

    Attributes
    ----------
    std
        The standard deviation: over all frequencies, channels and brightnesses.
    gain, offset
        The variance is about ``gain * (value − offset)``. Both are 0 if it does not grow with
        brightness. Read noise shows as a lower offset.
    covariance
        Between the channels.
    components
        The covariance's eigenvectors as rows, the noisiest first.
    spectrum
        For each component, the power at a block's DCT frequencies: index k of n is ``k / 2n``
        cycles a pixel. Its mean is the component's variance, and it is constant for white noise.
    """

    components: HostArray
    spectrum: HostArray
    gain: float = 0.0
    offset: float = 0.0
    _profile: HostArray = field(default_factory=lambda: np.array([[0.0], [1.0]]))
    """Brightnesses, and the variance there over the mean variance."""

    @property
    def covariance(self) -> Array:
        variances = self.spectrum.reshape(len(self.spectrum), -1).mean(1)
        return self.components.T * variances @ self.components

    @property
    def std(self) -> float:
        return math.sqrt(self.spectrum.mean())

    def variance(self, brightness: Any) -> Array:
        """Where the mean over the channels is `brightness`."""
        return self.std**2 * relative_variance(self, brightness)

    def __repr__(self) -> str:
        if self.std == 0:
            return "NoiseModel(std=0: none was found)"
        words = [
            f"std={self.std:.3g}",
            "white" if grain(self) < _WHITE else f"grain of {grain(self):.1f} pixels",
        ]
        if len(self.spectrum) > 1:
            words.append(f"channels correlated by {correlation(self):.2f}")
        if self.gain:
            words.append(f"gain={self.gain:.3g}, offset={self.offset:.4g}")
        return f"NoiseModel({', '.join(words)})"


def mean_noise(noises: Sequence[NoiseModel]) -> NoiseModel:
    """Of frames whose noise is alike. How it goes with brightness is that of the median one."""
    if len(noises) == 1:
        return noises[0]
    usual = sorted(noises, key=lambda noise: noise.std)[len(noises) // 2]
    spectra = [
        np.einsum("dk,k...->d...", (usual.components @ noise.components.T) ** 2, noise.spectrum)
        for noise in noises
    ]
    return dataclasses.replace(usual, spectrum=np.mean(spectra, axis=0))


def relative_variance(noise: NoiseModel, brightness: Any) -> Array:
    return np.interp(brightness, *noise._profile)


def grain(noise: NoiseModel) -> float:
    """The side of the area over which the noise is alike: 1 if it is white."""
    power = noise.spectrum.sum(0) / (noise.spectrum.max() or 1)
    area = np.mean(power**2) / power.mean() ** 2 if power.any() else 1.0
    return float(area ** (1 / max(sum(n > 1 for n in power.shape), 1)))


def correlation(noise: NoiseModel) -> float:
    """The mean over all pairs of channels."""
    covariance = noise.covariance
    sizes = np.sqrt(np.diag(covariance))
    ratios = covariance / np.where(np.outer(sizes, sizes) > 0, np.outer(sizes, sizes), 1)
    return float(ratios[np.triu_indices(len(sizes), 1)].mean()) if len(sizes) > 1 else 0.0


def noise_facts(noise: NoiseModel) -> dict[str, Any]:
    """For a report."""
    return {
        "std": noise.std,
        "gain": noise.gain,
        "offset": noise.offset,
        "grain": grain(noise),
        "covariance": noise.covariance.tolist(),
    }


def power_at(noise: NoiseModel, frequencies: Sequence[Array]) -> Array:
    """Each component's power on a grid, given by its frequencies along each axis in cycles a pixel."""
    places = (
        np.minimum(np.rint(2 * n * np.abs(f)).astype(int), n - 1)
        for f, n in zip(frequencies, noise.spectrum.shape[1:], strict=True)
    )
    return noise.spectrum[:, *np.ix_(*places)]
