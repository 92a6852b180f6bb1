"""The plan of a whole file, and the facts for its report."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tvrestore.model.noise import noise_facts
from tvrestore.model.notes import notes_on
from tvrestore.model.plan import Plan
from tvrestore.model.treatment import Treatments, of_median_weight, psf_of
from tvrestore.planning.planner import Refusal, plan_of, treatments_for
from tvrestore.planning.replay import require_agreement, require_layout
from tvrestore.running.outcome import Outcome, joined
from tvrestore.workflows.axes import Axes
from tvrestore.workflows.encoding import Encoding
from tvrestore.workflows.pieces import Pieces


def summary(outcomes: Sequence[Outcome], plan: Plan) -> dict[str, Any]:
    """How the runs went: as the slowest did."""
    whole, noise = joined(outcomes), of_median_weight(plan.frames).noise
    bound = whole.lower_bound
    return {
        "weight": plan.weight,
        "weights": [one.weight for frame in plan.frames for one in frame],
        "iterations": whole.iterations,
        "converged": whole.converged,
        "stop_reason": whole.stop_reason,
        "method": whole.method,
        "backend": whole.backend,
        "noise": noise and noise_facts(noise),
        "refined": whole.refined,
        "notes": list(notes_on(plan.frames)),
    } | ({} if bound is None else {"objective": whole.objective, "lower_bound": bound})


@dataclass(frozen=True)
class FilePlan:
    axes: Axes
    plan: Plan
    """Its frames have all the channels along C."""
    encoding: Encoding

    @classmethod
    def of(cls, pieces: Pieces, plan: Plan, output: Path, overwrite: bool) -> FilePlan:
        encoding = Encoding.rehearsed(
            pieces.image, pieces.job, output, overwrite, plan.gathers_light
        )
        return cls(pieces.axes, plan, encoding)

    @functools.cached_property
    def treatments(self) -> list[Treatments]:
        """Of each piece, in the order of `Axes.indices`."""
        count = self.axes.sizes.get("S", 1)
        found = {
            number: self.plan.treatments(frame, range(channel * count, (channel + 1) * count))
            for channel, numbers in enumerate(self.axes.series())
            for frame, number in enumerate(numbers)
        }
        return [found[number] for number in sorted(found)]

    @property
    def psf(self) -> Any:
        """Of the middle piece."""
        middle = self.treatments[self.axes.indices().index(self.axes.middle())]
        return psf_of(middle, len(self.axes.spatial), self.axes.channel_axis)

    def facts(self, outcomes: Sequence[Outcome]) -> dict[str, Any]:
        weights = [one.weight for piece in self.treatments for one in piece]
        return summary(outcomes, self.plan) | {"weights": weights}


def plan_series(pieces: Pieces, channel: int, refusal: Refusal | None = None) -> list[Treatments]:
    """Each channel along C is a series of its own."""
    axes = pieces.axes
    indices, numbers = axes.indices(), axes.series()[channel]
    return treatments_for(
        lambda n: pieces.observe(indices[numbers[n]]),
        len(numbers),
        pieces.request(indices[numbers[0]]),
        refusal,
        channel * axes.sizes.get("S", 1),
    )


def plan_from(pieces: Pieces, series: Sequence[Sequence[Treatments]]) -> Plan:
    """With the axes that the file's array has in Python."""
    axes, frames = pieces.axes, [sum(channels, ()) for channels in zip(*series, strict=True)]
    index, of_frame = axes.indices()[0], [a for a in axes.sizes if a in axes.of_piece + "C"]
    batch_axis = next((n for n, a in enumerate(axes.sizes) if a not in of_frame), None)
    plan = plan_of(
        pieces.job.call, pieces.request(index), pieces.observe(index), frames, batch_axis
    )
    return replace(plan, channel_axis=of_frame.index("C")) if "C" in of_frame else plan


def plan_file(pieces: Pieces, refusal: Refusal | None = None) -> Plan:
    axes, job = pieces.axes, pieces.job
    channels = axes.sizes.get("C", 1)
    if job.plan:
        require_agreement(job.call, pieces.request(axes.indices()[0]))
        space = tuple(axes.sizes[axis] for axis in axes.spatial)
        require_layout(job.plan, space, channels * axes.sizes.get("S", 1))
    return plan_from(pieces, [plan_series(pieces, n, refusal) for n in range(channels)])
