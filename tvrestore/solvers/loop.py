"""The one loop: stopping, history, callback and progress, for every method."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tvrestore.solvers.base import Exhausted, Solver
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.registry import Method, solver_for
from tvrestore.solvers.stopping import PROGRESS, Iterate, NearOptimum, StopRule
from tvrestore.support.arrays import Array
from tvrestore.support.checks import require_count
from tvrestore.support.messages import warn_caller
from tvrestore.support.progress import completed, progress_bar

Measure = Callable[[Iterate], dict[str, float]]


class ConvergenceWarning(UserWarning):
    """A run stopped at `max_iter` or `max_time` before it reached `tol`."""


@dataclass(frozen=True)
class Limits:
    tol: float
    max_iter: int | None = None
    max_time: float | None = None

    def __post_init__(self) -> None:
        for name, value in (("tol", self.tol), ("max_time", self.max_time or 0)):
            if not isinstance(value, int | float | np.number):
                raise TypeError(f"{name} must be a number, not {value!r}")
            if not value >= 0:
                raise ValueError(f"{name} must not be negative or NaN, not {value!r}")
        if self.max_iter is not None:
            require_count("max_iter", self.max_iter)


@dataclass(frozen=True, repr=False)
class Solution:
    """What `solve` returns.

    Attributes
    ----------
    x, objective
        The last iterate and its objective.
    iterations, converged, stop_reason, method
        The reason is "converged", "max_iter", "max_time" or "callback"; or "exhausted", if a
        solver of your own has ended.
    history
        Arrays of "iteration", "time", "objective" and whatever else was measured.
    state
        The solver's last state.
    """

    x: Array
    objective: float
    iterations: int
    stop_reason: str
    method: str
    history: dict[str, Array]
    state: Any = field(default=None)
    lower_bound: float | None = None

    @property
    def converged(self) -> bool:
        return self.stop_reason == "converged"

    def __repr__(self) -> str:
        return (
            f"Solution(objective={self.objective:.6g}, method={self.method!r}, "
            f"iterations={self.iterations}, stop_reason={self.stop_reason!r})"
        )


class _Clock:
    """The solver's time, and other counts. They stand still while the caller measures or is called back."""

    def __init__(self, synchronize: Callable[[], None], **counters: Callable[[], float]) -> None:
        self._synchronize, self._counters = synchronize, {"time": time.perf_counter} | counters
        self._zeros = {name: read() for name, read in self._counters.items()}

    def __call__(self, name: str = "time") -> float:
        return self._counters[name]() - self._zeros[name]

    @contextlib.contextmanager
    def stopped(self) -> Iterator[dict[str, float]]:
        self._synchronize()
        counts = {name: self(name) for name in self._counters}
        yield counts
        self._synchronize()
        for name, count in counts.items():
            self._zeros[name] += self(name) - count


Iterates = Generator[Iterate, bool, Solution]


def iterates(
    problem: Problem,
    solver: Solver[Any],
    limits: Limits,
    *,
    rule: StopRule | None = None,
    measure: Measure | None = None,
    is_watched: bool = False,
    progress: bool = False,
    optimum: float | None = None,
) -> Iterates:
    """Runs to a stop. If it is watched it yields each step, and is sent whether to stop there.

    Measuring and watching never change the iterates. With an `optimum` it is a race: every step
    from 0 is recorded, and is tested against that, off the clock.
    """
    counters, is_race = {}, optimum is not None
    if optimum is not None:
        rule = NearOptimum(optimum, limits.tol)
        counters = {"cpu_time": time.process_time} | problem.counters()
    clock = _Clock(problem.backend.synchronize, **counters)
    rule = rule or solver.stop_rule(problem, limits.tol)
    max_time = math.inf if limits.max_time is None else limits.max_time
    max_iter = limits.max_iter or (math.inf if max_time < math.inf else solver.default_max_iter)
    history: dict[str, list[float]] = defaultdict(list)
    state = solver.init(problem)
    next_test, next_tuning, error, reason = rule.next_test(0, math.inf), 2, math.inf, None

    def now() -> Iterate:
        return Iterate(problem, state, clock(), functools.partial(solver.residuals, problem, state))

    iterate = now()
    if is_race:
        with clock.stopped() as counts:
            problem.expect_test(False)
            _record(history, iterate, counts, measure)
    with progress_bar(progress, solver.name) as show:
        while reason is None:
            is_due = state.iteration + 1 >= min(next_test, next_tuning, max_iter)
            problem.expect_test(is_due and not is_race)
            try:
                state = solver.step(problem, state)
            except Exhausted:
                reason = "exhausted"
                if history["iteration"][-1:] != [iterate.iteration]:
                    _record(history, iterate, {"time": iterate.time}, measure)
                break
            iterate, k = now(), state.iteration
            limit = "max_iter" if k >= max_iter else "max_time" if clock() >= max_time else None
            tested = k >= next_test or limit is not None
            if tested:
                if limits.tol > 0:
                    with clock.stopped() if is_race else contextlib.nullcontext():
                        error = rule.error(iterate)
                reason = rule.reason if error <= limits.tol else limit
                next_test = rule.next_test(k, error)
            # Long runs are measured at about 50 points for each doubling of their length.
            recorded = tested or (measure is not None and k % max(1, k // 50) == 0)
            if recorded or is_watched:
                with clock.stopped() as counts:
                    iterate.time = counts["time"]
                    if is_watched and (yield iterate) and reason is None:
                        reason, recorded = "callback", True
                    iterate.is_last = reason is not None
                    if recorded:
                        _record(history, iterate, counts, measure)
            if k >= next_tuning and reason is None:
                solver.tune(problem, state)
                next_tuning = 2 * k
            near = (limits.tol / error) ** PROGRESS if error > 0 else 1.0
            show(k, max(k / max_iter, clock() / (max_time or 1), near))

    arrays = {name: np.array(values) for name, values in history.items()}
    x, objective, bound = iterate.x, iterate.objective, rule.lower_bound(iterate)
    return Solution(x, objective, iterate.iteration, reason, solver.name, arrays, state, bound)


def run(
    problem: Problem,
    solver: Solver[Any],
    limits: Limits,
    callback: Callable[[Iterate], Any] | None = None,
    **how: Any,
) -> Solution:
    return completed(iterates(problem, solver, limits, is_watched=bool(callback), **how), callback)


def _record(
    history: dict[str, list[float]],
    iterate: Iterate,
    counts: dict[str, float],
    measure: Measure | None,
) -> None:
    if math.isnan(iterate.objective):
        raise FloatingPointError(
            f"the objective is NaN at iteration {iterate.iteration}; check the data, and any "
            "norm, Lipschitz constant or solver that you gave"
        )
    row = {"iteration": iterate.iteration, **counts, "objective": iterate.objective}
    for name, value in (row | (measure(iterate) if measure else {})).items():
        history[name].append(value)


def warn_if_cut_short(stop_reason: str, iterations: int, tol: float) -> None:
    if tol > 0 and stop_reason in ("max_iter", "max_time"):
        warn_caller(
            f"stopped at {stop_reason} after {iterations} iterations, before reaching "
            f"tol={tol:g}; raise {stop_reason} or tol"
            + ", and use float64 for so small a tol"
            * (tol < 1e-5),
            ConvergenceWarning,
        )


def solve(
    problem: Problem,
    method: Method = "auto",
    *,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Iterate], Any] | None = None,
    progress: bool = False,
) -> Solution:
    """Solve a `Problem` or a `TwoBlock`.

    Parameters
    ----------
    method
        A method's name, a solver object, or a generator as in `compare`.
    tol
        The bound on the relative primal and dual residuals, unless the problem has a stopping
        rule of its own. With 0 the run goes on to a limit.
    max_iter, max_time
        Limits, in steps and in the solver's seconds.
    callback
        Called after each step with an `Iterate`; a true result stops the run.
    progress
        Show a bar on standard error.
    """
    limits = Limits(tol, max_iter, max_time)
    solution = run(
        problem, solver_for(problem, method), limits, callback=callback, progress=progress
    )
    warn_if_cut_short(solution.stop_reason, solution.iterations, tol)
    return solution
