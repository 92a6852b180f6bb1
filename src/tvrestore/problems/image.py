"""TV restoration as a sum of terms: data, total variation, and perhaps bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tvrestore.backends.protocol import Array, Backend, Grid, Shape, to_host
from tvrestore.functions.losses import AbsoluteDistance, Box, KullbackLeibler, SquaredDistance
from tvrestore.operators.base import Identity
from tvrestore.operators.blur import blur
from tvrestore.operators.kernel import Kernel, fast_size
from tvrestore.problems.fused import Fidelity, TotalVariation
from tvrestore.problems.gaps import filled
from tvrestore.problems.image_penalties import ImagePenalties
from tvrestore.problems.image_step import image_step
from tvrestore.problems.image_stop import DualityGap, EstimatedGap
from tvrestore.solvers.base import State
from tvrestore.solvers.blocks import Blocks, DualBlocks
from tvrestore.solvers.linear import CGSettings, LinearStep
from tvrestore.solvers.penalties import Penalties
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.stopping import StopRule
from tvrestore.solvers.term import Term

DATA_TERMS = {"gaussian": SquaredDistance, "poisson": KullbackLeibler, "impulse": AbsoluteDistance}
TV_KINDS = ("isotropic", "anisotropic", "vectorial")
BOUNDARIES = ("unknown", "reflect", "periodic")


@dataclass(frozen=True)
class Model:
    """Everything about the objective except the data and the weight."""

    kernel: Kernel | None = None
    tv: str = "isotropic"
    boundary: str = "unknown"
    noise: str = "gaussian"
    bounds: tuple[float, float] | None = None
    spacing: tuple[float, ...] | None = None

    def margins(self, dims: int) -> Shape:
        """How far the unknown scene reaches beyond the frame."""
        extends = self.kernel is not None and self.boundary == "unknown"
        return self.kernel.radius if self.kernel and extends else (0,) * dims

    def grid(self, shape: Shape) -> Grid:
        space, margins, extent = shape[1:], self.margins(len(shape) - 1), None
        if any(margins):
            # The canvas is periodic. Its spare pixels beyond the extent keep the far sides apart.
            extent = tuple(n + 2 * m for n, m in zip(space, margins, strict=True))
            space = tuple(fast_size(n + 1) if n > 1 else 1 for n in extent)
        periodic = any(margins) or self.boundary == "periodic"
        joint = (self.tv != "anisotropic", self.tv == "vectorial" and shape[0] > 1)
        return Grid((shape[0], *space), periodic, self.spacing, *joint, extent)


class ImageProblem(Problem):
    """`data` is ``(channel, *space)``, of a range near 1, and NaN where nothing was measured.

    `tol` is the accuracy that the penalties are planned for. `scale` is what the user's values
    were divided by.
    """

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
        margins = model.margins(data.ndim - 1)
        inside = (slice(m, m + n) for m, n in zip(margins, data.shape[1:], strict=True))
        self.frame = (slice(None), *inside)
        data = backend.asarray(data)
        complete = not math.isnan(backend.dot(data, data))
        self.is_least_squares = model.noise == "gaussian" and complete and not any(margins)
        self._complete, self.tol, self._margins = complete, tol, margins
        if any(margins):
            frame, data = data, backend.empty(self.grid.shape, data.dtype)
            data.fill(math.nan)
            data[self.frame] = frame

        if model.kernel is None:
            operator: Any = Identity(data.shape, backend=backend)
        else:
            operator = blur(model.kernel, self.grid, data.dtype, backend)
        self.fidelity = Fidelity(DATA_TERMS[model.noise](data, backend), operator)
        self.variation = TotalVariation(weight, self.grid, backend)
        self.box = Box(*model.bounds, backend) if model.bounds else None
        terms: list[Term] = [self.fidelity, self.variation]
        if self.box:
            terms.append(Term(self.box, Identity(data.shape, backend=backend)))
        self._set_up(terms, data.dtype)

    @property
    def is_denoising(self) -> bool:
        """Gaussian noise on every pixel and no blur, which has a computable duality gap."""
        return self.is_least_squares and self.model.kernel is None

    @cached_property
    def flattening(self) -> float:
        """For denoising: the weight, in mean gradients of the data."""
        gradient = self.variation.mean_gradient(self.fidelity.function.data)
        return self.variation.weight / max(gradient, 1e-4)

    def start(self) -> Array:
        backend, guess = self.backend, self.fidelity.function.data[self.frame]
        if not self._complete:
            guess = filled(to_host(guess))
        x = backend.empty(self.shape, self.dtype)
        if guess.shape == self.shape:
            return backend.combine(x, (1.0, backend.asarray(guess)))
        backend.extend(x, backend.asarray(guess), self._margins)
        return x

    def solution(self, state: State) -> Array:
        return self.box.prox(state.x, 1.0) if self.box else state.x

    def stop_rule(self, tol: float) -> StopRule:
        return (
            DualityGap(self, tol)
            if self.is_denoising
            else EstimatedGap(self.variation, tol, self.model.noise)
        )

    def fastest_method(self) -> str:
        # Its steps are five times cheaper, but their number grows with the weight.
        limit = 1.3 if self.grid.joint_axes else 2.2
        light = self.is_denoising and not self.box and self.flattening <= limit
        return "primal-dual" if light else "admm"

    def blocks(self) -> Blocks:
        blocks = DualBlocks(self)
        # A step that is long beside gradient / weight starves the dual variable.
        balanced = (
            0.2 * self.variation.mean_gradient(self.start()) / (self.variation.weight or 1e-30)
        )
        blocks.preferred_step = max(balanced, 1e-3)
        return blocks

    def linear_step(self, settings: CGSettings) -> LinearStep:
        return image_step(self, settings)

    def penalties(self, system: LinearStep, start: Array) -> Penalties:
        return ImagePenalties(self, system, start)

    def own_penalty(self, penalty: float) -> float:
        return penalty if self.model.noise == "gaussian" else penalty * self._scale
