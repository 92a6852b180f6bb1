"""The frames of a series, each with its treatments, as one outcome."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

from tvrestore.backends.devices import each
from tvrestore.model.observation import Observation
from tvrestore.model.treatment import Treatments
from tvrestore.running.outcome import Outcome, joined
from tvrestore.running.resources import Resources
from tvrestore.running.route import backend_for, run
from tvrestore.support.arrays import namespace


def run_frames(
    frames: Sequence[Observation], treatments: Sequence[Treatments], resources: Resources, axis: int
) -> Outcome:
    """They are stacked along that axis."""
    outcomes = each(
        lambda number: run(frames[number], treatments[number], resources),
        range(len(frames)),
        backend_for(frames[0], treatments[0], resources),
        frames[0].values,
    )
    return _stacked(list(outcomes), axis)


def _stacked(outcomes: list[Outcome], axis: int) -> Outcome:
    whole = joined(outcomes)
    return dataclasses.replace(
        whole,
        image=namespace(whole.image).stack([one.image for one in outcomes], axis),
        history={},
        _finish=whole._finish and functools.partial(_computed, outcomes, axis),
    )


def _computed(outcomes: list[Outcome], axis: int, **scheduling: Any) -> Outcome:
    return _stacked([one._finish(**scheduling) for one in outcomes], axis)
