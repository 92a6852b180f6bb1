"""The plans of all of a file's pieces, and the facts for its report."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tvrestore.estimation.noise.model import noise_facts
from tvrestore.planning.notes import notes_on, of_median_weight
from tvrestore.planning.plan import Plan
from tvrestore.planning.planner import Check, make_plans
from tvrestore.running.result import Result, joined
from tvrestore.workflows.axes import Axes
from tvrestore.workflows.encoding import Encoding
from tvrestore.workflows.pieces import Pieces


def summary(results: Sequence[Result]) -> dict[str, Any]:
    """How the runs went: as the slowest did."""
    whole = joined(results)
    return {
        "weight": whole.weight,
        "weights": [result.weight for result in results],
        "iterations": whole.iterations,
        "converged": whole.converged,
        "stop_reason": whole.stop_reason,
        "method": whole.method,
        "backend": whole.backend,
        "noise": whole.noise and noise_facts(whole.noise),
        "refined": whole.refined,
        "notes": list(whole.notes),
    }


@dataclass(frozen=True)
class FilePlan:
    axes: Axes
    plans: Sequence[Plan]
    """In the order of `Axes.indices`."""
    encoding: Encoding

    @property
    def psf(self) -> Any:
        """Of the middle piece."""
        return self.plans[self.axes.indices().index(self.axes.middle())].psf

    def facts(self, results: Sequence[Result]) -> dict[str, Any]:
        usual = of_median_weight(self.plans)
        series = ([self.plans[number] for number in numbers] for numbers in self.axes.series())
        return summary(results) | {
            "weight": usual.weight,
            "weights": [one.weight for plan in self.plans for one in plan.treatments],
            "noise": usual.noise and noise_facts(usual.noise),
            "notes": list(notes_on(*series)),
        }


def _plan_series(
    pieces: Pieces, numbers: Sequence[int], prior: str | None, check: Check | None
) -> list[Plan]:
    """Of one channel. `prior` takes the place of the recipe's."""
    indices = pieces.axes.indices()
    request = pieces.request(indices[numbers[0]])
    if prior:
        request = dataclasses.replace(
            request, options=dataclasses.replace(request.options, prior=prior)
        )
    return make_plans(lambda n: pieces.observe(indices[numbers[n]]), len(numbers), request, check)


def plan_file(
    pieces: Pieces,
    output: Path,
    overwrite: bool,
    check: Check | None = None,
    priors: Sequence[str | None] | None = None,
) -> FilePlan:
    """Each channel along C is a series of its own. `priors` has any that are settled, by channel."""
    image, series, by_number = pieces.image, pieces.axes.series(), dict[int, Plan]()
    for numbers, prior in zip(series, priors or [None] * len(series), strict=True):
        by_number.update(zip(numbers, _plan_series(pieces, numbers, prior, check), strict=True))
    plans = [by_number[number] for number in sorted(by_number)]
    needs_floats = any(plan.needs_floats for plan in plans)
    encoding = Encoding.rehearsed(image, pieces.recipe, output, overwrite, needs_floats)
    return FilePlan(pieces.axes, plans, encoding)
