"""The one problem: a fit to the data, a prior, and perhaps bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.functions.losses import Box
from tvrestore.model.model import Model
from tvrestore.operators.base import Identity
from tvrestore.operators.counted import Counted
from tvrestore.problems.holes import are_specks, filled
from tvrestore.problems.linear_steps import linear_step_for
from tvrestore.problems.penalties import ImagePenalties
from tvrestore.problems.preconditioner import PreconditionedBlocks
from tvrestore.problems.reweighting import Curve, Reweighting
from tvrestore.problems.square_roots import SquareRoots
from tvrestore.problems.stop_rules import DualityGap, EstimatedGap
from tvrestore.solvers.blocks import Blocks, DualBlocks
from tvrestore.solvers.lbfgs import Descent
from tvrestore.solvers.linear import CGSettings, LinearStep
from tvrestore.solvers.penalties import Penalties
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.smooth import Smooth
from tvrestore.solvers.state import State
from tvrestore.solvers.stopping import AfterSteps, StopRule
from tvrestore.solvers.term import Term
from tvrestore.support.arrays import Array, to_host
from tvrestore.terms.fidelity import Fidelity
from tvrestore.terms.regulariser import FLATTEST

# Chosen on the steps that deblurring and denoising scikit-image's samples took.
_LIGHT, _LIGHT_ANISOTROPIC = 1.3, 2.2
"""The most `flattening` at which primal-dual is the faster: for isotropic TV, and for anisotropic."""
_AMA_STEP = 0.2
"""AMA's step, over the mean gradient by the weight."""
_STEP_RATIO = 2.0
"""Chambolle and Pock's ``√(τ/σ)``, over the root of the same."""
_TOL_WITH_HOLES = 1e-3
"""The least for primal-dual, whose duality gap is then only an estimate."""


class InverseProblem(Problem):
    """`data` is ``(channel, *space)``, of a range near 1, and NaN where nothing was measured.

    `weights` are factors on its samples' costs. `tol` is the accuracy that the penalties are planned
    for, and `scale` is what the user's values were divided by.
    """

    first: Array | None = None
    """An x to start from, in place of the data."""
    stand_ins: Array | None = None
    """The data with no gaps, if least squares is to use that."""
    _passes_over_holes = False

    def __init__(
        self,
        data: Array,
        weight: float,
        model: Model,
        backend: Backend,
        tol: float = 1e-3,
        scale: float = 1.0,
        weights: Array | None = None,
    ) -> None:
        robust = model.fit.robust
        self.curve = Curve(*robust.curve) if robust and robust.curve else None
        if self.curve:
            data, model = self.curve.light(data), self.curve.in_light(model)
        self.model, self.grid, self.tol, self._scale = model, model.grid(data.shape), tol, scale
        self.frame_shape = model.domain(data.shape)
        self.margins = model.margins(self.frame_shape[1:])
        inside = (slice(m, m + n) for m, n in zip(self.margins, self.frame_shape[1:], strict=True))
        self.frame = (slice(None), *inside)
        data = backend.asarray(data)
        self.is_complete = not math.isnan(backend.dot(data, data))
        self.is_squares = model.fit.is_squares and weights is None
        if weights is not None:
            weights = self.on_canvas(backend.asarray(weights, data.dtype), 0.0, backend)
        data = self.on_canvas(data, math.nan, backend)
        operator = model.operator(self.grid, data.dtype, backend)
        self.fidelity = Fidelity(model.fit.function(data, weights, backend), operator)
        self.regulariser = model.prior.term(weight, self.grid, backend)
        self.box = Box(*model.bounds, backend) if model.bounds else None
        terms: list[Term] = [self.fidelity, self.regulariser]
        if self.box:
            terms.append(Term(self.box, Identity(self.grid.shape, backend=backend)))
        self._set_up(terms, data.dtype)
        self.reweighting = robust and Reweighting(self, robust)

    def on_canvas(self, frame: Array, around: float, backend: Backend) -> Array:
        if not any(self.margins):
            return frame
        canvas = backend.empty(self.grid.shape, frame.dtype)
        canvas.fill(around)
        canvas[self.frame] = frame
        return canvas

    @property
    def is_least_squares(self) -> bool:
        """With a sample of equal weight at every pixel."""
        has_all = self.is_complete and not any(self.margins)
        return self.is_squares and (has_all or self.stand_ins is not None)

    @property
    def is_denoising(self) -> bool:
        """Which has a computable duality gap."""
        return self.is_least_squares and self.model.forward is None

    @cached_property
    def flattening(self) -> float:
        """For denoising: the weight, in mean gradients of the data."""
        gradient = self.regulariser.mean_gradient(self._guess)
        return self.regulariser.weight / max(gradient, FLATTEST)

    @cached_property
    def _guess(self) -> Array:
        """The data with its holes filled; or if that is no picture, its back projection."""
        backend, fidelity = self.backend, self.fidelity
        if not self.model.is_picture:
            zeros, pulled = (backend.zeros(self.shape, self.dtype) for _ in range(2))
            fidelity.gradient(zeros, pulled)
            return backend.combine(pulled, (-1 / fidelity.operator.norm**2, pulled))
        data = fidelity.function.data[self.frame]
        return data if self.is_complete else backend.asarray(filled(to_host(data)))

    def start(self) -> Array:
        backend, guess = self.backend, self._guess if self.first is None else self.first
        x = backend.empty(self.shape, self.dtype)
        if guess.shape == self.shape:
            return backend.combine(x, (1.0, backend.asarray(guess)))
        backend.extend(x, backend.asarray(guess), self.margins)
        return x

    def solution(self, state: State) -> Array:
        return self.box.prox(state.x, 1.0) if self.box else state.x

    @property
    def is_its_own_picture(self) -> bool:
        """Whether `picture` only cuts out the frame."""
        return self.model.is_picture and not (self.curve or self.model.reblurs)

    def picture(self, x: Array) -> Array:
        """What the user is to get of an x or of its frame, in the solvers' units."""
        model, frame = self.model, x if x.shape == self.frame_shape else x[self.frame]
        frame = self.curve.stored(frame) if self.curve else frame
        if model.reblurs:
            blur = model.operator(Grid(frame.shape), frame.dtype, self.backend)
            frame = blur(self.backend.copy(frame))
        return model.forward.finished(frame) if model.forward else frame

    def expect_test(self, expected: bool) -> None:
        self.fidelity.takes_note, self.fidelity.noted = expected and not self.box, None

    def objective(self, state: State) -> float:
        if isinstance(state, Descent):
            return state.values[-1]
        if self.fidelity.noted is None:
            return super().objective(state)
        return float(self.fidelity.noted) + float(self.regulariser.value(state.x))

    def infeasibility(self, state: State) -> float:
        return 0.0  # the objective is that of x within the bounds

    def stop_rule(self, tol: float) -> StopRule:
        if self.reweighting and self.model.fit.is_rough:
            return AfterSteps(self.reweighting.steps, tol)
        if self.is_denoising or self._passes_over_holes:
            return DualityGap(self, tol)
        return self.rule_without_multipliers(tol)

    def rule_without_multipliers(self, tol: float) -> StopRule:
        return EstimatedGap(self.regulariser, tol, self.model.fit.noise)

    def fastest_method(self) -> str:
        """Primal-dual steps are five times cheaper, but their number grows with the weight.

        It needs a strongly convex data term, and its stop a duality gap. Both hold everywhere but in
        holes, and small ones are settled by their neighbours as fast as the rest.
        """
        if self.model.prior.method or self.model.forward or self.box or not self.is_squares:
            return self.model.prior.method or "admm"
        function = self.fidelity.function
        if not (self.is_complete or (self.tol >= _TOL_WITH_HOLES and are_specks(function.data))):
            return "admm"
        if self.flattening > (_LIGHT if self.grid.joint_axes else _LIGHT_ANISOTROPIC):
            return "admm"
        function.convexity, self._passes_over_holes = 1.0, True
        return "primal-dual"

    def require(self, method: str) -> None:
        if self.model.prior.method not in (None, method):
            raise ValueError(f"method={method!r} is for TV; prior='sources' has its own solver")
        if self.reweighting and method != "admm":
            raise ValueError(f"method={method!r} cannot take a robust fit; 'admm' can")

    def smooth(self) -> Smooth:
        return SquareRoots(self)

    def blocks(self) -> Blocks:
        blocks = DualBlocks(self)
        if self.model.is_picture:
            # A step that is long beside gradient / weight starves the dual variable.
            gradient, weight = self.regulariser.mean_gradient(self.start()), self.regulariser.weight
            blocks.preferred_step = max(_AMA_STEP * gradient / (weight or 1e-30), 1e-3)
        return blocks

    def preconditioned_blocks(self) -> Blocks:
        return PreconditionedBlocks(self)

    def weight_by_gradient(self) -> float:
        """The scale of TV's multiplier over that of L x."""
        gradient = self.regulariser.mean_gradient(self.start())
        return max(self.regulariser.weight, 1e-9) / max(gradient, FLATTEST)

    def step_ratio(self) -> float:
        return _STEP_RATIO / math.sqrt(self.weight_by_gradient())

    def counters(self) -> dict[str, Callable[[], float]]:
        if not self.model.forward:
            return {}
        self.fidelity.operator = counted = Counted(self.fidelity.operator)
        return {"blurs": lambda: counted.uses}

    def linear_step(self, settings: CGSettings) -> LinearStep:
        return linear_step_for(self, settings)

    def penalties(self, system: LinearStep, start: Array) -> Penalties:
        if self.reweighting and self.model.fit.is_rough:
            return self.reweighting.penalties(len(self.terms))
        return ImagePenalties(self, system, start)

    def own_penalty(self, penalty: float) -> float:
        return penalty if self.model.fit.noise == "gaussian" else penalty * self._scale
