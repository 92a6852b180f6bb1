"""The unknown boundary at about the periodic one's cost.

The samples beyond the frame are all that keeps the data term from being plain least squares, whose
step needs one pair of transforms and not two. So narrow strips along the frame are solved first,
and their blur stands in for those samples. How far the whole result then misses the stand-ins
tells whether they were good enough.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from tvrestore.backends.protocol import Grid
from tvrestore.operators.blur import Convolution
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.image import ImageProblem
from tvrestore.problems.image_stop import EstimatedGap
from tvrestore.problems.model import Model
from tvrestore.solvers.admm import ADMM
from tvrestore.solvers.loop import Limits, run
from tvrestore.solvers.stopping import StopRule
from tvrestore.support.arrays import Array, Shape

# Chosen on the steps that deblurring and denoising scikit-image's samples took.
_DEPTH, _LEAST_DEPTH = 6, 32
"""Of a strip: in radii of the PSF, and in pixels."""
_MOST_AREA = 0.3
"""Of the strips, over the image's. With more, they would cost what they save."""
_LEAST_TOL = 1e-3
"""Below that, the stand-ins are too rough."""
_LOOSER = 5.0
"""A strip's tolerance, over the image's, of whose objective it has a small share."""
_EXCESS = 10
"""On the misfit of the stand-ins. The objective's excess was up to 5 times that, and may be half of `tol`."""


def _depth(margin: int) -> int:
    return max(_DEPTH * margin, _LEAST_DEPTH)


def suits_rim_first(model: Model, space: Shape, limits: Limits) -> bool:
    """For an image with every pixel measured."""
    is_plain = model.noise == "gaussian" and model.ceiling == math.inf and not model.wariness
    if not (is_plain and model.prior == "tv" and model.blur and model.blur.is_uniform):
        return False
    if len(space) != 2 or limits != Limits(max(limits.tol, _LEAST_TOL)):
        return False
    axes = zip(space, model.margins(space), strict=True)
    area = sum(2 * (_depth(margin) + 2 * margin) / n for n, margin in axes if margin)
    return 0 < area <= _MOST_AREA


def _transposed(model: Model) -> Model:
    assert model.blur
    blur = Convolution(Kernel(model.blur.psf().taps.swapaxes(1, 2)))
    return dataclasses.replace(model, blur=blur, spacing=model.spacing and model.spacing[::-1])


def _within_extent(x: Array, grid: Grid) -> Array:
    return x[:, *map(slice, grid.extent or grid.space)]


class _SeldomTested(EstimatedGap):
    """A test costs most of a step here. The first three are as far apart as the estimate needs."""

    def next_test(self, iteration: int, error: float) -> int:
        return {0: 10, 10: 14, 14: 19}.get(iteration) or super().next_test(iteration, error)


class RimFirstProblem(ImageProblem):
    """Its objective is the true one. Only its steps use the stand-ins."""

    def _solve_strips(self, x: Array, data: Array, model: Model) -> None:
        """Along the first and the last rows. x has the margins too."""
        margin = model.margins(data.shape[1:])[0]
        depth = _depth(margin)
        outer = margin + depth // 2  # the inner half feels the cut
        limits = Limits(_LOOSER * self.tol)
        for seen, kept in (np.s_[:depth, :outer], np.s_[-depth:, -outer:]) if margin else ():
            strip = ImageProblem(
                data[:, seen], self.regulariser.weight, model, self.backend, self.tol
            )
            x[:, kept] = _within_extent(run(strip, ADMM(), limits).x, strip.grid)[:, kept]

    def fill_margins(self) -> None:
        self._start = super().start()
        x, data = _within_extent(self._start, self.grid), self.fidelity.function.data[self.frame]
        # Long rows suit the kernels, so the sides are turned.
        turned = x.transpose(0, 2, 1), data.transpose(0, 2, 1)
        self._solve_strips(*turned, _transposed(self.model))
        self._solve_strips(x, data, self.model)
        self.stand_ins = self.fidelity.operator(self._start)
        self.stand_ins[self.frame] = data
        self.is_least_squares = True

    def stop_rule(self, tol: float) -> StopRule:
        return (
            _SeldomTested(self.regulariser, tol)
            if self.is_least_squares
            else super().stop_rule(tol)
        )

    def start(self) -> Array:
        return self._start

    def needs_exact_steps(self, x: Array, objective: float) -> bool:
        """If so, the problem becomes the plain one, and starts from x."""
        backend, blurred = self.backend, self.fidelity.blurred(x)
        assert self.stand_ins is not None
        backend.combine(blurred, (1.0, blurred), (-1.0, self.stand_ins))
        blurred[self.frame] = 0
        self._start, self.stand_ins, self.is_least_squares = x, None, False
        return _EXCESS * float(backend.dot(blurred, blurred)) / 2 > self.tol * objective
