"""The interface of a linear map, and the maps that users bring."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tvrestore.backends.protocol import Grid, Transform
from tvrestore.backends.reference import Backend
from tvrestore.support.arrays import Array, Shape


class Spectrum(NamedTuple):
    """An operator in the transform that makes it diagonal."""

    transform: Transform
    symbol: Array | None
    """None for the identity."""
    direct: bool = True
    """Whether applying the operator costs less than a pair of transforms."""


class NormalSystem(NamedTuple):
    """``A* M A + β L* L``, where M is the mask of some data; or a matrix that is like it."""

    solve: Callable[[Array, Array, float, bool], None]
    """``(out, right, β, with_data)``. With data, ``A* M data`` is added to the right-hand side."""
    is_exact: bool


class NoSpectrum(Exception):
    """No FFT or DCT makes this operator diagonal."""


class Operator(ABC):
    """A linear map from arrays of shape `domain` to arrays of shape `range`.

    `apply` and `adjoint` write into `out`, which must not be their input, and return it.
    """

    domain: Shape
    range: Shape
    backend: Backend = Backend()

    @abstractmethod
    def apply(self, x: Array, out: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, y: Array, out: Array) -> Array: ...

    def __call__(self, x: Array) -> Array:
        return self.apply(x, self.backend.empty(self.range, x.dtype))

    @property
    def T(self) -> Operator:
        return Adjoint(self)

    def spectrum(self, grid: Grid, dtype: Any) -> Spectrum:
        """In the transform of the grid that it acts on. Most operators refuse."""
        raise NoSpectrum(type(self).__name__)

    def normal_system(self, grid: Grid, data: Array) -> NormalSystem | None:
        """For data with NaN where nothing was measured, if it knows a quick solve."""
        return None

    @cached_property
    def norm(self) -> float:
        """An upper bound. Unless a subclass knows one, it is computed by Lanczos iteration."""
        from scipy.sparse.linalg import LinearOperator, eigsh

        size, back = math.prod(self.domain), self.T

        def normal(x: Array) -> Array:
            return back(self(x.reshape(self.domain).astype(float))).ravel()

        start = np.random.default_rng(0).standard_normal(size)
        if size <= 32:
            largest = np.linalg.eigvalsh([normal(column) for column in np.eye(size)])[-1]
        elif not normal(start).any():
            largest = 0.0
        else:
            gram = LinearOperator((size, size), normal, dtype=float)
            largest = eigsh(gram, 1, v0=start, tol=1e-6, return_eigenvectors=False)[0] * (1 + 1e-5)
        return math.sqrt(largest)


class Adjoint(Operator):
    def __init__(self, operator: Operator) -> None:
        self._operator, self.backend = operator, operator.backend
        self.domain, self.range = operator.range, operator.domain

    def apply(self, x: Array, out: Array) -> Array:
        return self._operator.adjoint(x, out)

    def adjoint(self, y: Array, out: Array) -> Array:
        return self._operator.apply(y, out)

    @property
    def T(self) -> Operator:
        return self._operator

    @cached_property
    def norm(self) -> float:
        return self._operator.norm


class Identity(Operator):
    """A multiple of the identity."""

    def __init__(self, shape: Shape, factor: float = 1.0, backend: Backend | None = None) -> None:
        self.domain = self.range = shape
        self.factor, self.norm = factor, abs(factor)
        self.backend = backend or self.backend

    def apply(self, x: Array, out: Array) -> Array:
        return self.backend.combine(out, (self.factor, x))

    def adjoint(self, y: Array, out: Array) -> Array:
        return self.apply(y, out)

    def spectrum(self, grid: Grid, dtype: Any) -> Spectrum:
        if self.factor != 1:
            return super().spectrum(grid, dtype)
        return Spectrum(self.backend.transform(grid, dtype), None)


class Chain(Operator):
    """One operator, and then another."""

    def __init__(self, first: Operator, second: Operator, dtype: Any) -> None:
        self._first, self._second, self.backend = first, second, first.backend
        self.domain, self.range = first.domain, second.range
        self._between = self.backend.empty(first.range, dtype)

    def apply(self, x: Array, out: Array) -> Array:
        return self._second.apply(self._first.apply(x, self._between), out)

    def adjoint(self, y: Array, out: Array) -> Array:
        return self._first.adjoint(self._second.adjoint(y, self._between), out)


class LinearMap(Operator):
    """A linear map given as a pair of functions.

    Parameters
    ----------
    apply, adjoint
        The map and its adjoint. A pair that is not adjoint is refused.
    shape
        The shape of what `apply` takes.
    norm
        An upper bound on the norm, if you know one; otherwise it is computed.
    """

    def __init__(
        self,
        apply: Callable[[Array], Array],
        adjoint: Callable[[Array], Array],
        shape: int | Shape,
        norm: float | None = None,
    ) -> None:
        self._apply, self._adjoint = apply, adjoint
        rng = np.random.default_rng(0)
        x = rng.standard_normal(shape)
        image = np.asarray(apply(x))
        if np.iscomplexobj(image) or not np.isfinite(image).all():
            raise ValueError("an operator must give finite real values, and this one does not")
        self.domain, self.range = x.shape, image.shape
        y = rng.standard_normal(self.range)
        forward, backward = np.vdot(image, y), np.vdot(x, adjoint(y))
        if abs(forward - backward) > 1e-4 * np.linalg.norm(image):
            raise ValueError(
                f"adjoint is not the adjoint of apply: <Kx, y> = {forward:.6g} but "
                f"<x, K*y> = {backward:.6g} for random x and y"
            )
        if norm is not None:
            self.norm = float(norm)

    def apply(self, x: Array, out: Array) -> Array:
        out[...] = self._apply(x)
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        out[...] = self._adjoint(y)
        return out


def as_operator(given: Any, shape: Shape | None) -> Operator:
    """Accept a number, a dense or sparse matrix, a SciPy LinearOperator or a pair of functions."""
    if isinstance(given, Operator):
        return given
    is_pair = isinstance(given, tuple | list) and len(given) == 2 and all(map(callable, given))
    if is_pair or given is None or np.isscalar(given):
        if shape is None:
            raise ValueError("no operator tells the shape of the unknown; give shape=")
        if is_pair:
            return LinearMap(given[0], given[1], shape)
        return Identity(shape, 1.0 if given is None else float(given))
    matrix = given if hasattr(given, "matvec") or hasattr(given, "toarray") else np.asarray(given)
    if len(matrix.shape) != 2:
        raise TypeError(
            "an operator must be a number, a matrix, a LinearOperator or a pair of functions, "
            f"not {type(given).__name__} of shape {matrix.shape}"
        )
    transposed = matrix.T
    return LinearMap(lambda x: matrix @ x, lambda y: transposed @ y, matrix.shape[1])
