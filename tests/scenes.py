"""Degradations and scores that several test files share."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage, signal


def jpeg(image, quality):
    file = io.BytesIO()
    Image.fromarray(np.rint(255 * image.clip(0, 1)).astype(np.uint8)).save(
        file, "JPEG", quality=quality
    )
    return np.array(Image.open(file)) / np.float32(255)


def grain(rng, shape, std, width=0.8):
    field = ndimage.gaussian_filter(rng.standard_normal(shape), (width, width, 0)[: len(shape)])
    return std * field / field.std()


def blurred(scene, psf):
    """What the frame shows of the scene, sharp and blurred."""
    frame = tuple(slice(k // 2, n - k // 2) for k, n in zip(psf.shape, scene.shape, strict=False))
    taps = psf.reshape(psf.shape + (1,) * (scene.ndim - psf.ndim)) / psf.sum()
    return scene[frame], signal.fftconvolve(scene, taps, "valid")


def gain(sharp, before, after, where=...):
    errors = [np.sum((np.asarray(x, float) - sharp)[where] ** 2) for x in (before, after)]
    return 10 * np.log10(errors[0] / errors[1])


def eight_bits(image):
    return np.rint(255 * image.clip(0, 1)).astype(np.uint8)


def tissue_and_spots(camera, rng, side=96):
    """Two channels of photon counts under a Gaussian of 1.6: sharp, and as they are seen."""
    spots = np.full((side, side), 80.0)
    spots[18::28, 18::28] += 1e5
    scene = np.stack([2000 * camera[100 : 100 + side, 200 : 200 + side] + 100, spots])
    return scene, rng.poisson(ndimage.gaussian_filter(scene, (0, 1.6, 1.6))).astype(np.uint16)


def night(camera, psf, rng, side=220):
    """Lamps far beyond white on a dark ground, blurred as light and stored with a curve: sharp and seen."""
    light = 0.06 * camera[60 : 60 + side, 100 : 100 + side] ** 2
    for row, column in np.ndindex(side // 70, side // 70):
        row, column = 70 * np.array([row, column]) + rng.integers(25, 50, 2)
        light[row : row + 2, column : column + 2] = rng.uniform(4, 25)
    sharp, seen = blurred(light, psf)
    return eight_bits(sharp**0.5), eight_bits(rng.normal(seen.clip(0) ** 0.5, 0.004))
