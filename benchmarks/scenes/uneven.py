"""Blur that varies over the frame, simulated without `psf.Grid`; and the grid that describes it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage, signal

import tvrestore as tvr

_MOMENTS, _MARGIN = 60, 24
Blur = tuple[np.ndarray, Callable[[float, float], np.ndarray]]
"""The blurred scene, and the PSF at a row and a column from its middle."""


def _trace(path: np.ndarray) -> np.ndarray:
    half = int(np.abs(path).max()) + 1
    shares = np.maximum(1 - np.abs(path[..., None] - np.arange(-half, half + 1)), 0)
    return shares[:, 0].T @ shares[:, 1]


def roll(scene: np.ndarray, rng: np.random.Generator) -> Blur:
    """The turn moves the corners by 12 to 24 pixels, during a shake of up to 16 along a gentle arc."""
    moments, middle = np.linspace(-0.5, 0.5, _MOMENTS), (np.array(scene.shape[:2]) - 1) / 2
    way = np.exp(2j * np.pi * rng.random()) * rng.uniform(0, 16)
    shifts = way * (moments + 1j * rng.uniform(-0.6, 0.6) * (moments**2 - 1 / 12))
    turns = np.exp(1j * moments * rng.uniform(12, 24) / np.hypot(*middle))
    total = np.zeros_like(scene)
    for shift, turn in zip(shifts, turns, strict=True):
        back = np.array([[turn.real, turn.imag], [-turn.imag, turn.real]])
        offset = middle - back @ (middle + np.array([shift.real, shift.imag]))
        for plane, own in zip(np.moveaxis(total, -1, 0), np.moveaxis(scene, -1, 0), strict=True):
            plane += ndimage.affine_transform(own, back, offset, order=1, mode="reflect")

    def psf(row: float, column: float) -> np.ndarray:
        path = (turns - 1) * (row + 1j * column) + shifts
        return _trace(np.stack([path.real, path.imag], 1))

    return total / _MOMENTS, psf


def _by_diameter(scene: np.ndarray, diameter: Callable[[Any, Any], Any]) -> Blur:
    rows, columns = (np.arange(n) - (n - 1) / 2 for n in scene.shape[:2])
    sizes, total = diameter(rows[:, None], columns), np.zeros_like(scene)
    for size in np.arange(1, sizes.max() + 0.5, 0.5):
        share = np.maximum(1 - 2 * np.abs(sizes - size), 0)[..., None]
        total += signal.fftconvolve(share * scene, tvr.psf.disk(size)[..., None], "same", (0, 1))
    return total, lambda row, column: tvr.psf.disk(diameter(row, column))


def soft_corners(scene: np.ndarray, rng: np.random.Generator) -> Blur:
    """A curved field: defocus grows with the square of the distance, to 10 to 16 pixels."""
    rise = rng.uniform(9, 15) / np.sum(np.square(scene.shape[:2])) * 4
    return _by_diameter(scene, lambda row, column: 1 + rise * (row**2 + column**2))


def soft_subject(scene: np.ndarray, rng: np.random.Generator) -> Blur:
    """The middle is out of focus by 7 to 12 pixels, and the ground is sharp."""
    size, (height, width) = rng.uniform(6, 11), scene.shape[:2]
    return _by_diameter(
        scene,
        lambda row, column: (
            1 + size * np.clip(8 - 24 * np.hypot(row / height, column / width), 0, 1)
        ),
    )


def taken(scene: np.ndarray, mishap: Any, seed: int) -> tuple[np.ndarray, np.ndarray, tvr.psf.Grid]:
    """Sharp, and blurred with noise of one level, in 8-bit colour; and the true grid."""
    rng, frame = np.random.default_rng(seed), (slice(_MARGIN, -_MARGIN),) * 2
    blurred, psf = mishap(scene.astype(np.float32), rng)
    image = np.rint(rng.normal(blurred[frame], 1)).clip(0, 255).astype(np.uint8)
    nodes = 19 if mishap is soft_subject else 7  # a subject has an outline to follow
    rows, columns = (np.linspace(-0.5, 0.5, nodes) * (n - 1) for n in image.shape[:2])
    return scene[frame], image, tvr.psf.Grid([[psf(r, c) for c in columns] for r in rows])


def coma(place: np.ndarray, length: float) -> tuple[np.ndarray, float]:
    """Where rays land, for a place from -1 to 1 along each axis; and the seeing's sigma.

    The flare points outwards, and has that length in a corner.
    """
    zones, turns = np.linspace(0, 1, 12)[:, None], np.exp(2j * np.pi * np.arange(12) / 12)
    rays = (zones * (2 + turns) / 3 * length * (place[0] + 1j * place[1]) / 2**0.5).ravel()
    return np.stack([rays.real, rays.imag], 1), 1.1


def star_field(side: int, lens: Any, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Photon counts; and the places of equal stars in the middle, and of such in the corners."""
    rng, scene = np.random.default_rng(seed), np.full((side + 40, side + 40), 200.0)
    cluster = 22 * (np.indices((3, 3)).reshape(2, -1).T - 1)
    quarters = np.indices((2, 2)).reshape(2, -1).T[:, None] * 2 - 1
    # A star's height depends on where in a pixel it lies, so each set has the same fractions.
    fractions = (np.indices((3, 3)).reshape(2, -1).T + 0.5) / 3
    middle = side // 2 + cluster + fractions
    corners = (middle + (side // 2 - 40) * quarters).reshape(-1, 2)
    equal = np.vstack([middle, corners])
    others = rng.uniform(0, side - 1, (side**2 // 2500, 2))
    others = others[np.linalg.norm(others[:, None] - equal, axis=-1).min(1) > 24]
    fluxes = [*[5e4] * len(equal), *10 ** rng.uniform(3.3, 5.3, len(others))]
    for place, flux in zip([*equal, *others], fluxes, strict=True):
        rays, sigma = lens(2 * place / (side - 1) - 1)
        row, column = place.astype(int)
        apart = np.arange(-20, 21) - (rays - rays.mean(0) + place % 1)[..., None]
        light = np.einsum("ri,rj->ij", *np.exp(-(apart**2) / (2 * sigma**2)).swapaxes(0, 1))
        scene[row : row + 41, column : column + 41] += flux * light / light.sum()
    return rng.poisson(scene[20:-20, 20:-20]).astype(np.float32), middle, corners
