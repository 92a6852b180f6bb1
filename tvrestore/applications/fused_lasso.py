"""Logistic regression with the fused lasso, from the PPG paper."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from tvrestore.applications.classifier import BinaryClassifier, checked_samples, checked_signs
from tvrestore.applications.pong_rule import GapAndInfeasibility
from tvrestore.functions.learning import Logistic
from tvrestore.functions.norms import L1Norm
from tvrestore.operators.base import LinearMap
from tvrestore.solvers.loop import solve
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.stopping import StopRule
from tvrestore.support.arrays import Array
from tvrestore.support.checks import require_number


class FusedLasso(Problem):
    """``Σ log(1 + exp(−label (sample·w + c))) + l1 ‖w‖₁ + fusion Σ |wᵢ₊₁ − wᵢ|``.

    The unknown is w followed by the intercept c, and labels are ±1. A run stops by the paper's
    rule, tested every 500 steps.
    """

    def __init__(self, samples: Any, labels: Any, l1: float, fusion: float) -> None:
        samples = checked_samples(samples)
        count, features = samples.shape
        self._matrix = -checked_signs(labels, count)[:, None] * np.c_[samples, np.ones(count)]
        sizes = require_number("l1", l1), require_number("fusion", fusion)

        def adjoint(y: Array) -> Array:
            return np.append(y[:features] + np.diff(y[features:], prepend=0, append=0), 0)

        self._penalised = LinearMap(
            lambda z: np.concatenate([z[:-1], -np.diff(z[:-1])]),
            adjoint,
            features + 1,
            norm=math.sqrt(5),
        )
        norm = L1Norm(np.repeat(sizes, (features, features - 1)))
        super().__init__((Logistic(), self._matrix), (norm, self._penalised))

    @cached_property
    def _pseudoinverse(self) -> Array:
        return np.linalg.pinv(self._matrix.T)

    def _dual(self, x: Array, y: Array) -> tuple[float, float]:
        from scipy.special import entr

        pulled = self._penalised.T(y)
        # The paper has fewer samples than features. Otherwise y does not determine the shares.
        shares = -self._pseudoinverse @ pulled if len(self._matrix) < len(x) else None
        if shares is None or not 0 <= shares.min() <= shares.max() <= 1:
            shares = Logistic().gradient(self._matrix @ x)
        pushed = shares @ self._matrix
        infeasibility = self.norm(pushed + pulled) / max(self.norm(pushed), self.norm(pulled), 1)
        return float(np.sum(entr(shares) + entr(1 - shares))), infeasibility

    def stop_rule(self, tol: float) -> StopRule:
        return GapAndInfeasibility(tol, 500, self._dual)

    def fastest_method(self) -> str:
        return "ppg"


class FusedLassoClassifier(BinaryClassifier):
    """Two-class logistic regression whose coefficients are sparse and constant in runs.

    After `fit` it has `coef_`, `intercept_` and `n_iter_`.

    Examples
    --------
    >>> X = [[1, 1, 0], [2, 1, 0], [-1, -1, 0], [-1, -2, 0]]
    >>> FusedLassoClassifier(l1=0.1, fusion=0.1).fit(X, [1, 1, 0, 0]).predict([[1, 2, 0]]).tolist()
    [1]
    """

    def __init__(
        self,
        l1: float = 0.1,
        fusion: float = 1.0,
        method: Any = "auto",
        tol: float = 1e-4,
        max_iter: int | None = None,
    ) -> None:
        self.l1, self.fusion, self.method, self.tol, self.max_iter = (
            l1,
            fusion,
            method,
            tol,
            max_iter,
        )

    def _fit(self, samples: Array, signs: Array) -> None:
        centre = samples.mean(0)  # which the free intercept absorbs, and which slows the solver
        problem = FusedLasso(samples - centre, signs, self.l1, self.fusion)
        solution = solve(problem, self.method, tol=self.tol, max_iter=self.max_iter)
        self.coef_, self.n_iter_ = solution.x[:-1], solution.iterations
        self.intercept_ = float(solution.x[-1] - centre @ self.coef_)

    def _decide(self, samples: Array) -> Array:
        return samples @ self.coef_ + self.intercept_

    def predict_proba(self, X: Any) -> Array:
        second = Logistic().gradient(self.decision_function(X))
        return np.stack([1 - second, second], axis=1)
