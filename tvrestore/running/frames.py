"""The frames of a series, each with its plan, as one result."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

from tvrestore.backends.devices import each
from tvrestore.planning.plan import Plan
from tvrestore.problems.observation import Observation
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result, joined, with_plans
from tvrestore.running.route import backend_for, run
from tvrestore.support.arrays import namespace


def run_frames(
    frames: Sequence[Observation], plans: Sequence[Plan], resources: Resources, axis: int
) -> Result:
    """They are stacked along that axis."""
    results = each(
        lambda number: run(frames[number], plans[number], resources),
        range(len(frames)),
        backend_for(frames[0], plans[0], resources),
        frames[0].values,
    )
    return _stacked(list(results), plans, axis)


def _stacked(results: list[Result], plans: Sequence[Plan], axis: int) -> Result:
    whole = joined(results)
    stacked = dataclasses.replace(
        whole,
        image=namespace(whole.image).stack([result.image for result in results], axis),
        history={},
        _finish=whole._finish and functools.partial(_computed, results, plans, axis),
    )
    return with_plans(stacked, plans)


def _computed(results: list[Result], plans: Sequence[Plan], axis: int, **scheduling: Any) -> Result:
    return _stacked([result.compute(**scheduling) for result in results], plans, axis)
