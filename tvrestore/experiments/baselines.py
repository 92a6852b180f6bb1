"""Wiener's filter, and Richardson and Lucy's method, on our blur and so with any boundary."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import fft

from tvrestore.running.posed import Posed
from tvrestore.support.arrays import Array

Steps = Callable[[Posed], Iterator[Array]]
MOST_STEPS = 1000
# Not tuned.
_LEAST_NOISE, _LEAST_LIGHT = 1e-4, 1e-6
"""Over white."""


def wiener_weight(image: Array, psf: Array | None, noise_std: float) -> float:
    """The noise's variance over that of the scene's gradient, which is found by maximum likelihood."""
    from scipy.optimize import minimize_scalar

    shape, planes = image.shape[:2], np.atleast_3d(image)
    taps = np.atleast_3d(np.ones((1, 1)) if psf is None else psf)
    padded = np.maximum(np.multiply(shape, 2), taps.shape[:2])
    passed = abs(fft.fft2(taps / taps.sum((0, 1)), padded, (0, 1)))[:, : shape[1]] ** 2
    # A cosine is two waves, which a lopsided blur passes differently.
    passed = (passed + np.roll(passed[::-1], 1, 0))[: shape[0]] / 2
    bends = np.add.outer(*(4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in shape))
    spread = passed[bends > 0] / bends[bends > 0, None]
    power = fft.dctn(planes, axes=(0, 1), norm="ortho")[bends > 0] ** 2
    power = power / max(noise_std, _LEAST_NOISE) ** 2

    def surprise(log_weight: float) -> float:
        variance = 1 + spread / math.exp(log_weight)
        return float(np.mean(np.log(variance) + power / variance))

    return math.exp(minimize_scalar(surprise, bounds=(-20, 10), options={"xatol": 0.01}).x)


def _wiener(weight: float, problem: Posed) -> Iterator[Array]:
    yield problem.solve(problem.blur_adjoint(problem.data), weight)


def _richardson_lucy(noise_std: float, problem: Posed) -> Iterator[Array]:
    """It ends when the misfit is down to the noise."""
    data, x = problem.data.clip(0), problem.start.clip(_LEAST_LIGHT)
    seen = problem.blur_adjoint(np.ones_like(data))
    is_seen, blurred = seen > _LEAST_LIGHT, problem.blur(x)
    while True:
        pulled = problem.blur_adjoint(data / blurred.clip(_LEAST_LIGHT))
        x = x * np.divide(pulled.clip(0), seen, out=np.ones_like(x), where=is_seen)
        yield x
        if np.mean(((blurred := problem.blur(x)) - data) ** 2) < noise_std**2:
            return


def wiener(
    image: Array, psf: Any, noise_std: float, weight: float | None
) -> tuple[Steps, int, float]:
    """The minimiser of ``‖A x − b‖² + weight ‖L x‖²``: its steps, their most, and the weight."""
    weight = wiener_weight(image, psf, noise_std) if weight is None else weight
    return functools.partial(_wiener, weight), 1, weight


def richardson_lucy(
    image: Array, psf: Any, noise_std: float, weight: float | None
) -> tuple[Steps, int, None]:
    """Its weight is 1 over its steps, since only stopping early keeps it smooth."""
    if weight is None:
        return functools.partial(_richardson_lucy, noise_std), MOST_STEPS, None
    return functools.partial(_richardson_lucy, 0.0), max(round(1 / weight), 1), None


BASELINES = {"wiener": wiener, "richardson-lucy": richardson_lucy}
