"""A stack, binned until a solve is quick. That shows how well a PSF fits, and what is under the haze."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.model.fit import Camera, Fit
from tvrestore.model.forward import Convolution
from tvrestore.model.model import Model
from tvrestore.model.observation import Observation
from tvrestore.model.prior import Roughness
from tvrestore.model.units import Units
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.inverse import InverseProblem
from tvrestore.solvers.lbfgs import LBFGS
from tvrestore.solvers.loop import Limits, run
from tvrestore.support.arrays import Array, Shape, binned, to_host

# Chosen on simulated stacks, and the real one.
_SIDES, _LEAST_SIDE = (20, 40, 40), 8
"""The most voxels along each axis after binning; and the fewest before."""
_LIMITS, _WEIGHT = Limits(1e-3, 40), 1e-4
"""Of the rough solve."""


class CoarseFit(NamedTuple):
    misfit: float
    """The mean squared error, in units of the photon noise."""
    scene: Array
    """In photons a voxel."""


def _binned_psf(psf: Kernel, factors: Shape) -> Kernel:
    """From the light of one bin to another."""
    taps = psf.taps
    for axis, k in enumerate(factors, 1):
        places = np.arange(taps.shape[axis]) - taps.shape[axis] // 2
        bins = np.arange(-(most := -(-places[-1] // k)), most + 1)
        shares = np.maximum(1 - np.abs(places / k - bins[:, None]), 0)
        taps = np.moveaxis(np.tensordot(shares, taps, (1, axis)), 0, axis)
    return Kernel.centred(taps)


class CoarseStack(NamedTuple):
    photons: Array
    factors: Shape

    @classmethod
    def of(cls, part: Observation, camera: Camera, ceiling: float) -> CoarseStack | None:
        """Of one channel. None if it is too small, or mostly dark or masked."""
        if min(part.space) < _LEAST_SIDE:
            return None
        part, units = part.on_host(), Units(camera.offset, camera.gain, "poisson")
        photons = np.where(part.values < ceiling, part.normalised(units), np.nan)
        factors = tuple(-(-n // most) for n, most in zip(part.space, _SIDES, strict=True))
        photons = np.maximum(binned(photons, factors), 0).astype(np.float32)
        return cls(photons, factors) if np.count_nonzero(photons > 0) > photons.size / 4 else None

    def fitted(self, psf: Kernel, backend: Backend) -> CoarseFit:
        from scipy.special import kl_div

        psf = _binned_psf(psf, self.factors).within(self.photons.shape[1:])
        mean = float(np.nanmean(self.photons))
        model = Model(Convolution(psf), Fit("poisson"), Roughness())
        problem = InverseProblem(self.photons / mean, _WEIGHT, model, backend)
        x = run(problem, LBFGS(), _LIMITS).x
        fit = mean * np.maximum(to_host(problem.fidelity.blurred(x)[problem.frame]), 1e-4)
        scene = to_host(x[problem.frame]) * (mean / np.prod(self.factors))
        return CoarseFit(2 * float(np.nanmean(kl_div(self.photons, fit))), scene)
