"""A quick inverse of a matrix that bounds ``ν A* A + β L* L + γ I``, and AMA's blocks under it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tvrestore.backends.protocol import Diagonal
from tvrestore.operators.gradient import Gradient
from tvrestore.problems.linear_steps import spectrum_for
from tvrestore.solvers.blocks import DualBlocks
from tvrestore.support.arrays import Array

if TYPE_CHECKING:
    from tvrestore.problems.inverse import InverseProblem

# Chosen on the steps that deblurring and denoising scikit-image's samples took.
_MU, _STEP = 0.7, 1.5
"""μ, over the weight by the mean gradient; and AMA's step."""
_LOCAL = 0.1
"""The diagonal's share of the preconditioner, where samples are missing."""
# Not tuned.
_POWER_STEPS, _SAFETY = 16, 1.1
"""For a blur that no transform makes diagonal."""


class Preconditioner:
    """``P ≤ (ν A* A + β L* L + γ I)⁻¹``, by one pair of transforms."""

    def __init__(self, problem: InverseProblem, nu: float, beta: float, gamma: float = 0.0) -> None:
        self._problem, self._blur = problem, problem.fidelity.operator
        self._spectrum, self.is_exact = spectrum_for(problem)
        self._weights = nu, beta, gamma
        self._scale_by(1.0)
        if not self.is_exact:
            self._scale_by(_SAFETY * self._excess())

    def _scale_by(self, factor: float) -> None:
        (nu, beta, gamma), symbol = (factor * one for one in self._weights), self._spectrum.symbol
        is_sharp = symbol is None
        self._matrix = Diagonal(gamma + nu * is_sharp, nu * (not is_sharp), beta, symbol)

    def _excess(self) -> float:
        """The largest eigenvalue of P times the true matrix, by power iteration."""
        problem, (nu, beta, gamma) = self._problem, self._weights
        backend, blur, differences = problem.backend, self._blur, problem.regulariser.operator
        noise = np.random.default_rng(0).standard_normal(problem.shape)
        x, largest = backend.asarray(noise, problem.dtype), 1.0
        for _ in range(_POWER_STEPS):
            image = blur.T(blur(x))
            backend.combine(image, (nu, image), (beta, differences.T(differences(x))), (gamma, x))
            before = float(backend.dot(x, image))
            self(x, image)
            largest = float(backend.dot(x, image)) / before
            backend.combine(x, (1 / largest, x))
        return largest

    def __call__(self, out: Array, image: Array) -> None:
        self._spectrum.transform.solve(out, image, self._matrix)

    def between_blurs(self, out: Array, image: Array, target: Array) -> None:
        """``out = P (image + A* target)``, and then ``target = A out``."""
        if self.is_exact and not self._spectrum.direct:
            self._spectrum.transform.solve(out, image, self._matrix, None, target)
            return
        self._blur.adjoint(target, out)
        self(out, self._problem.backend.combine(out, (1.0, out), (1.0, image)))
        self._blur.apply(out, target)


class PreconditionedBlocks(DualBlocks):
    """The dual's constraint times ``P^½``, for a P under which ``‖A‖ ≤ 1`` and ``‖B‖² ≤ 1/μ``.

    The transform's P takes every pixel for measured, and so barely moves those that are not. The
    inverse of the matrix's row sums meets the same bounds and does move them, so the two are mixed.
    """

    def __init__(self, problem: InverseProblem) -> None:
        super().__init__(problem)
        regulariser, data = problem.regulariser, problem.fidelity.function
        if not (problem.model.is_picture and isinstance(regulariser.operator, Gradient)):
            raise ValueError("precondition=True is for deblurring and denoising by TV")
        has_gaps = any(problem.margins) or not problem.is_complete
        self._mu = _MU * problem.weight_by_gradient()
        self._curvature, self._backend = data.lipschitz or 1.0, problem.backend
        self.step_limit, self.preferred_step = 2.0, _STEP
        rest = 1 - _LOCAL * has_gaps
        mu = self._mu / rest
        self._inverse = Preconditioner(problem, self._curvature / rest, mu, mu * bool(problem.box))
        self._diagonal = _LOCAL / self._row_sums(problem) if has_gaps else None
        self._spare = self._backend.empty(problem.shape, problem.dtype) if has_gaps else None

    def _row_sums(self, problem: InverseProblem) -> Array:
        """A bound on those of ``|A|* |A|``, over the measured samples, and of ``μ B B*``."""
        blur, model = problem.fidelity.operator, problem.model
        if model.blur and any((psf.taps < 0).any() for psf in model.blur.psfs):
            seen = self._backend.zeros(problem.shape, problem.dtype) + blur.norm**2
        else:
            ones = self._backend.zeros(problem.shape, problem.dtype) + 1
            lit = blur(ones)
            lit[self._backend.xp.isnan(problem.fidelity.function.data)] = 0
            seen = blur.T(lit)
        return (self._curvature * seen).clip(self._mu * super().squared_norm)

    @property
    def squared_norm(self) -> float:
        return 1 / self._mu

    def precondition(self, image: Array) -> None:
        if self._diagonal is not None:
            self._backend.product(self._spare, self._diagonal, image)
        self._inverse(image, image)
        if self._diagonal is not None:
            self._backend.combine(image, (1.0, image), (1.0, self._spare))
