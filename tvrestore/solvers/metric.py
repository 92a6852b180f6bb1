"""The metrics M1 and M2 of Proximal AMA's proximal terms."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from tvrestore.support.arrays import Array, namespace, to_host

_ROUNDING = 1e-12


def _least_eigenvalue(matrix: Any, enough: float) -> float:
    """Or a bound under it, if that is `enough`. Gershgorin's is exact for a diagonal matrix."""
    from scipy.sparse.linalg import eigsh

    if isinstance(matrix, np.ndarray):
        return float(np.linalg.eigvalsh(matrix)[0])
    diagonal = matrix.diagonal()
    beside = abs(matrix).sum(1) - abs(diagonal)
    if (least := float((diagonal - beside).min())) >= enough or not beside.any():
        return least
    start = np.random.default_rng(0).standard_normal(len(diagonal))
    return float(eigsh(matrix, 1, which="SA", v0=start, return_eigenvectors=False)[0])


class Metric:
    """A multiple of the identity, a vector for a diagonal, or a dense or sparse symmetric matrix.

    A matrix acts on the flattened variable, and one that is sparse stays so.
    """

    def __init__(self, name: str, given: Any) -> None:
        self.name, self.given = name, given
        self.is_number = np.ndim(given) == 0
        self._passed: float | None = None
        if self.is_number:
            self.value: Any = float(given)
            self.largest: float = self.value
            return
        from scipy import sparse

        if sparse.issparse(given):
            self.value = sparse.csr_array(given, dtype=float)
        else:
            dense = np.asarray(to_host(given), float)
            self.value = sparse.diags_array(dense, format="csr") if dense.ndim == 1 else dense
        value = self.value
        is_square = value.ndim == 2 and value.shape[0] == value.shape[1]
        if not (is_square and abs(value - value.T).max() <= 1e-8 * abs(value).max() < np.inf):
            raise ValueError(
                f"{name} must be a number, a diagonal or a symmetric matrix, and finite"
            )
        self.largest = -_least_eigenvalue(-value, -np.inf)

    def _acting(self, product: Callable[[Array], Array], x: Array) -> Array:
        if (size := self.value.shape[0]) != x.size:
            raise ValueError(f"{self.name} has {size} rows, but its variable has {x.size} entries")
        return namespace(x).asarray(product(to_host(x).ravel()).reshape(x.shape), x.dtype)

    def __call__(self, x: Array) -> Array:
        return self.value * x if self.is_number else self._acting(self.value.__matmul__, x)

    @property
    def is_diagonal(self) -> bool:
        return self.is_number or (self.value != 0).sum() == np.count_nonzero(self.value.diagonal())

    @cached_property
    def _factors(self) -> Callable[[Array], Array]:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        matrix = sparse.csc_array(self.value) + sparse.eye_array(self.value.shape[0])
        solve: Callable[[Array], Array] = splu(matrix.tocsc()).solve
        return solve

    def damped(self, x: Array) -> Array:
        """``(I + M)⁻¹ x``, for a matrix."""
        return self._acting(self._factors, x)

    def _smallest(self, enough: float) -> float:
        return self.largest if self.is_number else _least_eigenvalue(self.value, enough)

    def require_at_least(self, bound: float, why: str) -> None:
        if bound == self._passed:
            return
        enough = bound - _ROUNDING * abs(self.largest)
        if (smallest := self._smallest(enough)) < enough:
            raise ValueError(
                f"{self.name} has the eigenvalue {smallest:.9g}, but convergence needs at "
                f"least {bound:.9g} ({why})"
            )
        self._passed = bound

    def followed_by(self, given: Any) -> Metric:
        if given is self.given:
            return self
        following = Metric(self.name, given)
        if following.is_number or self.is_number:
            shrinks = following.largest <= self._smallest(following.largest)
        else:
            enough = -_ROUNDING * self.largest
            shrinks = _least_eigenvalue(self.value - following.value, enough) >= enough
        if not shrinks:
            raise ValueError(f"{self.name} must not grow from one iteration to the next")
        return following
