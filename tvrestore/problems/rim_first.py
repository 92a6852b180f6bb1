"""The unknown boundary at about the periodic one's cost.

The samples beyond the frame are all that keeps the data term from being plain least squares, whose
step needs one pair of transforms and not two. So narrow strips along the frame are solved first,
and their blur stands in for those samples. How far the whole result then misses the stand-ins
tells whether they were good enough.
"""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

import numpy as np

from tvrestore.model.forward import Convolution
from tvrestore.model.model import Model
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.inverse import InverseProblem
from tvrestore.problems.stop_rules import EstimatedGap
from tvrestore.solvers.admm import ADMM
from tvrestore.solvers.loop import Iterates, Limits, iterates, run
from tvrestore.solvers.stopping import Iterate
from tvrestore.support.arrays import Array
from tvrestore.support.progress import relayed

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


def suits(problem: InverseProblem, limits: Limits) -> bool:
    model, space = problem.model, problem.frame_shape[1:]
    is_plain = problem.is_squares and problem.is_complete and not model.prior.method
    if not (is_plain and model.blur and model.blur.is_uniform):
        return False
    if len(space) != 2 or limits != Limits(max(limits.tol, _LEAST_TOL)):
        return False
    axes = zip(space, problem.margins, strict=True)
    area = sum(2 * (_depth(margin) + 2 * margin) / n for n, margin in axes if margin)
    return 0 < area <= _MOST_AREA


def _transposed(model: Model) -> Model:
    assert model.blur
    blur = Convolution(Kernel(model.blur.psf().taps.swapaxes(1, 2)))
    return dataclasses.replace(model, forward=blur, spacing=model.spacing and model.spacing[::-1])


class _SeldomTested(EstimatedGap):
    """A test costs most of a step here. The first three are as far apart as the estimate needs."""

    def next_test(self, iteration: int, error: float) -> int:
        return {0: 10, 10: 14, 14: 19}.get(iteration) or super().next_test(iteration, error)


def _solve_strips(problem: InverseProblem, x: Array, data: Array, model: Model) -> None:
    """Along the first and the last rows. x has the margins too."""
    margin, weight = model.margins(data.shape[1:])[0], problem.regulariser.weight
    depth, limits = _depth(margin), Limits(_LOOSER * problem.tol)
    outer = margin + depth // 2  # the inner half feels the cut
    for seen, kept in (np.s_[:depth, :outer], np.s_[-depth:, -outer:]) if margin else ():
        strip = InverseProblem(data[:, seen], weight, model, problem.backend, problem.tol)
        x[:, kept] = run(strip, ADMM(), limits).x[strip.grid.box][:, kept]


def _fill_margins(problem: InverseProblem) -> None:
    """The objective stays the true one. Only the steps use the stand-ins."""
    problem.first = problem.start()
    x = problem.first[problem.grid.box]
    data = problem.fidelity.function.data[problem.frame]
    # Long rows suit the kernels, so the sides are turned.
    _solve_strips(
        problem, x.transpose(0, 2, 1), data.transpose(0, 2, 1), _transposed(problem.model)
    )
    _solve_strips(problem, x, data, problem.model)
    problem.stand_ins = problem.fidelity.operator(problem.first)
    problem.stand_ins[problem.frame] = data


def _needs_exact_steps(problem: InverseProblem, x: Array, objective: float) -> bool:
    backend, blurred = problem.backend, problem.fidelity.blurred(x)
    backend.combine(blurred, (1.0, blurred), (-1.0, problem.stand_ins))
    blurred[problem.frame] = 0
    return _EXCESS * float(backend.dot(blurred, blurred)) / 2 > problem.tol * objective


def rim_first(problem: InverseProblem, limits: Limits, **how: Any) -> Iterates:
    _fill_margins(problem)
    steps = iterates(
        problem, ADMM(), limits, rule=_SeldomTested(problem.regulariser, limits.tol), **how
    )
    first, is_stopped = yield from relayed(steps, lambda iterate: iterate)
    if is_stopped or not _needs_exact_steps(problem, first.x, first.objective):
        return first
    problem.first, problem.stand_ins = first.x, None
    first = dataclasses.replace(first, state=None)
    carried = {"iteration": first.iterations, "time": first.history["time"][-1]}

    def counted_on(iterate: Iterate) -> Iterate:
        later = copy.copy(iterate)
        later.iteration += carried["iteration"]
        later.time += carried["time"]
        return later

    last, _ = yield from relayed(iterates(problem, ADMM(), limits, **how), counted_on)
    history = {
        name: np.concatenate([first.history[name], carried.get(name, 0) + values])
        for name, values in last.history.items()
    }
    return dataclasses.replace(last, iterations=first.iterations + last.iterations, history=history)
