"""Restoration as a sum of terms: data, a regulariser, and perhaps bounds."""

from __future__ import annotations

import math
from functools import cached_property

from tvrestore.backends.protocol import Backend
from tvrestore.functions.losses import Box
from tvrestore.operators.base import Identity
from tvrestore.problems.fidelity import Fidelity
from tvrestore.problems.holes import filled
from tvrestore.problems.model import DATA_TERMS, Model
from tvrestore.problems.regulariser import FLATTEST
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.state import State
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array, to_host


class ImageTerms(Problem):
    """`data` is ``(channel, *space)``, of a range near 1, and NaN where nothing was measured.

    `tol` is the accuracy that the penalties are planned for. `scale` is what the user's values
    were divided by.
    """

    stand_ins: Array | None = None
    """The data with no gaps, if least squares is to use that."""

    def __init__(
        self,
        data: Array,
        weight: float,
        model: Model,
        backend: Backend,
        tol: float = 1e-3,
        scale: float = 1.0,
    ) -> None:
        self.model, self.grid, self._scale = model, model.grid(data.shape), scale
        margins = model.margins(data.shape[1:])
        inside = (slice(m, m + n) for m, n in zip(margins, data.shape[1:], strict=True))
        self.frame = (slice(None), *inside)
        data = backend.asarray(data)
        complete = not math.isnan(backend.dot(data, data))
        plain = complete and not any(margins) and model.ceiling == math.inf
        self.is_least_squares = model.noise == "gaussian" and plain
        self._complete, self.tol, self._margins = complete, tol, margins
        if any(margins):
            frame, data = data, backend.empty(self.grid.shape, data.dtype)
            data.fill(math.nan)
            data[self.frame] = frame

        operator = model.operator(self.grid, data.dtype, backend)
        self.fidelity = Fidelity(DATA_TERMS[model.noise](data, backend), operator)
        if model.ceiling < math.inf:
            self.fidelity.function.saturate(model.ceiling)
        self.regulariser = model.regulariser(weight, self.grid, backend)
        self.box = Box(*model.bounds, backend) if model.bounds else None
        terms: list[Term] = [self.fidelity, self.regulariser]
        if self.box:
            terms.append(Term(self.box, Identity(data.shape, backend=backend)))
        self._set_up(terms, data.dtype)

    @property
    def is_denoising(self) -> bool:
        """Gaussian noise on every pixel and no blur, which has a computable duality gap."""
        return self.is_least_squares and self.model.blur is None

    @cached_property
    def flattening(self) -> float:
        """For denoising: the weight, in mean gradients of the data."""
        gradient = self.regulariser.mean_gradient(self._guess)
        return self.regulariser.weight / max(gradient, FLATTEST)

    @cached_property
    def _guess(self) -> Array:
        data = self.fidelity.function.data[self.frame]
        return data if self._complete else self.backend.asarray(filled(to_host(data)))

    def start(self) -> Array:
        backend, guess = self.backend, self._guess
        x = backend.empty(self.shape, self.dtype)
        if guess.shape == self.shape:
            return backend.combine(x, (1.0, backend.asarray(guess)))
        backend.extend(x, backend.asarray(guess), self._margins)
        return x

    def solution(self, state: State) -> Array:
        return self.box.prox(state.x, 1.0) if self.box else state.x

    def own_penalty(self, penalty: float) -> float:
        return penalty if self.model.noise == "gaussian" else penalty * self._scale
