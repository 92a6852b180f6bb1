"""An image problem as a solver of the user's sees it."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

from tvrestore.functions.norms import FieldNorm
from tvrestore.model.observation import Observation
from tvrestore.model.treatment import Treatment
from tvrestore.operators.gradient import Gradient
from tvrestore.problems.inverse import InverseProblem
from tvrestore.problems.preconditioner import Preconditioner
from tvrestore.solvers.cg import System, conjugate_gradients
from tvrestore.support.arrays import Array, channel_first, namespace, to_host, user_layout
from tvrestore.support.checks import require_number

_CG_TOL, _CG_STEPS = 1e-6, 1000


class Posed:
    """``½‖blur(x) − data‖² + weight Σ|differences(x)|``, in the user's units, layout and kind of array.

    Attributes
    ----------
    data, start, weight
        x has the shape of `start`. Under the unknown boundary that is larger than `data` by the PSF.
        Where nothing was measured, `data` and `blur` are zero.
    blur_norm, differences_norm
        Upper bounds.
    noise, bounds
        As they were given. `objective` heeds them.
    """

    def __init__(self, problem: InverseProblem, given: Observation, treatment: Treatment) -> None:
        self._problem, self._backend, self._units = problem, problem.backend, treatment.units
        self._axis, self._xp = given.channel_axis, namespace(given.values)
        grid, model = problem.grid, treatment.model
        self._box, self._grid = grid.box, dataclasses.replace(grid.cropped(), spacing=model.spacing)
        self._differences = Gradient(self._grid, self._backend)
        self.weight, self.noise, self.bounds = treatment.weight, model.fit.noise, model.bounds
        self._norm = FieldNorm(self.weight, self._grid, self._backend)
        self.blur_norm, self.differences_norm = (
            problem.fidelity.operator.norm,
            self._differences.norm,
        )
        data, units = problem.fidelity.function.data[problem.frame], self._units
        self._gaps = None if problem.is_complete else self._backend.xp.isnan(data)
        self.data = self._out(self._measured(data * units.scale + units.offset))
        self.start = self._out(problem.start()[self._box] * units.scale + units.offset)
        self._shapes = {"x": self.start.shape, "data": self.data.shape}
        self._shapes["field"] = (len(grid.space), *self.start.shape)
        self._last: Array | None = None
        self._inverse = functools.lru_cache(1)(functools.partial(Preconditioner, problem, 1.0))

    def _out(self, array: Array) -> Array:
        array = to_host(array) if self._xp is not self._backend.xp else array
        if array.ndim == len(self._grid.shape):
            return self._xp.asarray(user_layout(array, self._axis))
        array = self._xp.asarray(array)
        return array[:, 0] if self._axis is None else self._xp.moveaxis(array, 1, self._axis + 1)

    def _in(self, array: Any, kind: str) -> Array:
        shape = getattr(array, "shape", type(array).__name__)
        if shape != self._shapes[kind]:
            like = {"x": "start", "data": "data", "field": "differences(x)"}[kind]
            raise ValueError(
                f"your solver gives {shape} where the shape of problem.{like} is due, {self._shapes[kind]}"
            )
        if kind != "field":
            array = channel_first(array, self._axis)
        elif self._axis is None:
            array = array[:, None]
        else:
            array = namespace(array).moveaxis(array, self._axis + 1, 1)
        return self._backend.asarray(array, self._problem.dtype)

    def _measured(self, frame: Array) -> Array:
        if self._gaps is not None:
            frame[self._gaps] = 0
        return frame

    def _on_canvas(self, array: Array, place: tuple[slice, ...]) -> Array:
        canvas = self._backend.zeros(self._problem.shape, self._problem.dtype)
        canvas[place] = array
        return canvas

    def _blur(self, x: Array) -> Array:
        problem = self._problem
        x = x if x.shape == problem.shape else self._on_canvas(x, self._box)
        return self._measured(problem.fidelity.operator(x)[problem.frame])

    def _blur_adjoint(self, y: Array) -> Array:
        problem = self._problem
        if self._gaps is not None or y.shape != problem.shape:
            self._measured((y := self._on_canvas(y, problem.frame))[problem.frame])
        return problem.fidelity.operator.T(y)[self._box]

    def blur(self, x: Array) -> Array:
        return self._out(self._blur(self._in(x, "x")))

    def blur_adjoint(self, y: Array) -> Array:
        return self._out(self._blur_adjoint(self._in(y, "data")))

    def differences(self, x: Array) -> Array:
        """Along a new first axis, one for each spatial axis."""
        return self._out(self._differences(self._in(x, "x")))

    def differences_adjoint(self, field: Array) -> Array:
        return self._out(self._differences.T(self._in(field, "field")))

    def project(self, field: Array) -> Array:
        """On the dual ball of the weight."""
        return self._out(self._norm.conjugate_prox(self._in(field, "field"), 1.0))

    def inner(self, x: Array) -> Array:
        """As our solvers would hold it."""
        canvas = self._on_canvas(self._in(x, "x"), self._box)
        canvas -= self._units.offset
        canvas /= self._units.scale
        return canvas

    def objective(self, x: Array) -> float:
        problem, x = self._problem, self.inner(x)
        x = problem.box.prox(x, 1.0) if problem.box else x
        return self._units.objective * sum(float(term.value(x)) for term in problem.terms)

    def solve(self, right: Array, beta: float) -> Array:
        """``(A* A + β L* L) x = right``: by a transform if that is exact, or by conjugate gradients."""
        backend, problem, right = self._backend, self._problem, self._in(right, "x")
        inverse = self._inverse(require_number("beta", beta, positive=True) / self._units.length**2)
        x, product, direction = (backend.zeros(right.shape, right.dtype) for _ in range(3))
        if inverse.is_exact and problem.is_complete and not any(problem.margins):
            inverse(x, right)
            return self._out(x)

        def precondition(out: Array, residual: Array) -> None:
            inverse(canvas := self._on_canvas(residual, self._box), canvas)
            out[...] = canvas[self._box]

        def multiply(d: Array) -> Array:
            product[...] = self._blur_adjoint(self._blur(d))
            bends = self._differences.T(self._differences(d))
            return backend.combine(product, (1.0, product), (beta, bends))

        x = x if self._last is None else self._last
        residual, enough = right - multiply(x), _CG_TOL**2 * float(backend.dot(right, right))
        system = System(precondition, lambda d, _: backend.dot(d, multiply(d)), lambda _: product)
        conjugate_gradients(backend, system, x, residual, (direction, product), _CG_STEPS, enough)
        self._last = x
        return self._out(backend.copy(x))
