"""The kernel support vector machine of the Proximal AMA paper."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvrestore.applications.classifier import BinaryClassifier, checked_samples, checked_signs
from tvrestore.functions.learning import Hinge, Quadratic
from tvrestore.operators.base import LinearMap
from tvrestore.solvers.blocks import Blocks
from tvrestore.solvers.loop import solve
from tvrestore.solvers.state import State
from tvrestore.solvers.stopping import Iterate, StopRule
from tvrestore.solvers.two_block import PrimalBlocks, TwoBlock
from tvrestore.support.arrays import Array
from tvrestore.support.checks import require_number


def gaussian_kernel(first: Array, second: Array, sigma: float) -> Array:
    centre = second.mean(0)  # distances from far away would cancel
    first, second = first - centre, second - centre
    squares = (first**2).sum(1)[:, None] + (second**2).sum(1) - 2 * first @ second.T
    return np.exp(np.maximum(squares, 0) / (-2 * sigma**2))


class SVMProblem(TwoBlock):
    """``½ xᵀ K x + C Σ max(1 − labels z, 0)`` subject to ``K x = z``, for a Gaussian kernel K.

    ``ProximalAMA(tau=τ)`` is the paper's ``M1 = τ K``. Measured in the norm of K, f is
    1-strongly convex, so any step below ``2 / ‖K‖`` converges, even if K is singular.

    A run stops on the relative duality gap; or, given a `target`, as in the paper, when the root
    mean square distance of x from it is at most `tol`.
    """

    def __init__(
        self, samples: Any, labels: Any, C: float = 1.0, sigma: float = 1.0, target: Any = None
    ) -> None:
        samples = checked_samples(samples)
        self.gram = gaussian_kernel(samples, samples, require_number("sigma", sigma, positive=True))
        self.hinge = Hinge(
            checked_signs(labels, len(samples)), require_number("C", C, positive=True)
        )
        self.target = target
        product = LinearMap(self.gram.__matmul__, self.gram.__matmul__, len(samples))
        super().__init__(Quadratic(self.gram), self.hinge, product, -1.0)

    def objective(self, state: State) -> float:
        scores = self.gram @ state.x
        return float(state.x @ scores / 2 + self.hinge.value(scores))

    def blocks(self) -> Blocks:
        return _SVMBlocks(self)

    def stop_rule(self, tol: float) -> StopRule:
        return _Gap(self, tol) if self.target is None else _Distance(self.target, tol)

    def fastest_method(self) -> str:
        return "proximal-ama"


class _SVMBlocks(PrimalBlocks):
    def _step_limit(self) -> float:
        return 2 / self._problem.A.norm

    def _unregularised(self, p: Array) -> Array:
        return p  # which solves K x = K p without inverting K


class _Gap(StopRule):
    def __init__(self, problem: SVMProblem, tol: float) -> None:
        super().__init__(tol)
        self._problem = problem

    def error(self, iterate: Iterate) -> float:
        problem = self._problem
        labels, multiplier = problem.hinge.labels, problem.variables(iterate.state)[2]
        shares = np.clip(labels * multiplier, 0, problem.hinge.weight)
        dual = shares.sum() - problem.f.value(labels * shares)
        return float((iterate.objective - dual) / iterate.objective)


class _Distance(StopRule):
    def __init__(self, target: Array, tol: float) -> None:
        super().__init__(tol)
        self._target = target

    def error(self, iterate: Iterate) -> float:
        return float(np.sqrt(np.mean((iterate.x - self._target) ** 2)))

    def next_test(self, iteration: int, error: float) -> int:
        return iteration + 1


class KernelSVM(BinaryClassifier):
    """A two-class SVM with a Gaussian kernel of width `sigma`, and no intercept.

    After `fit`, `dual_coef_` holds the coefficients and `n_iter_` the number of steps.

    Examples
    --------
    >>> svm = KernelSVM(sigma=1.0).fit([[0], [0], [1], [3], [4]], ["a", "a", "a", "b", "b"])
    >>> svm.predict([[0.5], [3.5]]).tolist()
    ['a', 'b']
    """

    def __init__(
        self,
        C: float = 1.0,
        sigma: float = 1.0,
        method: Any = "auto",
        tol: float = 1e-4,
        max_iter: int | None = None,
    ) -> None:
        self.C, self.sigma, self.method, self.tol, self.max_iter = C, sigma, method, tol, max_iter

    def _fit(self, samples: Array, signs: Array) -> None:
        problem = SVMProblem(samples, signs, self.C, self.sigma)
        solution = solve(problem, self.method, tol=self.tol, max_iter=self.max_iter)
        self._samples, self._width = samples.copy(), self.sigma
        self.dual_coef_, self.n_iter_ = solution.x, solution.iterations

    def _decide(self, samples: Array) -> Array:
        return gaussian_kernel(samples, self._samples, self._width) @ self.dual_coef_
