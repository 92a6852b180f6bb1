"""An image's terms, with the stopping rule, linear step and penalties that suit them."""

from __future__ import annotations

from tvrestore.problems.image_penalties import ImagePenalties
from tvrestore.problems.image_step import image_step
from tvrestore.problems.image_stop import DualityGap, EstimatedGap
from tvrestore.problems.image_terms import ImageTerms
from tvrestore.solvers.blocks import Blocks, DualBlocks
from tvrestore.solvers.linear import CGSettings, LinearStep
from tvrestore.solvers.penalties import Penalties
from tvrestore.solvers.state import State
from tvrestore.solvers.stopping import StopRule
from tvrestore.support.arrays import Array

# Chosen on the steps that deblurring and denoising scikit-image's samples took.
_LIGHT, _LIGHT_ANISOTROPIC = 1.3, 2.2
"""The most `flattening` at which primal-dual is the faster: for isotropic TV, and for anisotropic."""
_AMA_STEP = 0.2
"""AMA's step, over the mean gradient by the weight."""


class ImageProblem(ImageTerms):
    def expect_test(self, expected: bool) -> None:
        self.fidelity.takes_note, self.fidelity.noted = expected and not self.box, None

    def objective(self, state: State) -> float:
        if self.fidelity.noted is None:
            return super().objective(state)
        return float(self.fidelity.noted) + float(self.regulariser.value(state.x))

    def stop_rule(self, tol: float) -> StopRule:
        return (
            DualityGap(self, tol)
            if self.is_denoising
            else EstimatedGap(self.regulariser, tol, self.model.noise)
        )

    @property
    def is_light(self) -> bool:
        """Primal-dual steps are five times cheaper, but their number grows with the weight."""
        return self.flattening <= (_LIGHT if self.grid.joint_axes else _LIGHT_ANISOTROPIC)

    def fastest_method(self) -> str:
        return "primal-dual" if self.is_denoising and not self.box and self.is_light else "admm"

    def blocks(self) -> Blocks:
        blocks = DualBlocks(self)
        # A step that is long beside gradient / weight starves the dual variable.
        balanced = (
            _AMA_STEP
            * self.regulariser.mean_gradient(self.start())
            / (self.regulariser.weight or 1e-30)
        )
        blocks.preferred_step = max(balanced, 1e-3)
        return blocks

    def linear_step(self, settings: CGSettings) -> LinearStep:
        return image_step(self, settings)

    def penalties(self, system: LinearStep, start: Array) -> Penalties:
        return ImagePenalties(self, system, start)
