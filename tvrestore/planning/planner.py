"""From images and a request to their plan: blur, channels, recipe, and then the weight."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

from tvrestore.model.observation import Observation
from tvrestore.model.plan import Plan
from tvrestore.model.treatment import Treatments
from tvrestore.planning.automatic import Automatic
from tvrestore.planning.options import OpenOptions
from tvrestore.planning.replay import replayed
from tvrestore.planning.request import Request
from tvrestore.planning.stated import Candidates, Stated
from tvrestore.planning.weight import with_weights

Refusal = Callable[[Observation, Treatments], None]


def way_for(first: Observation, request: Request) -> Stated:
    return (Automatic if isinstance(request.options, OpenOptions) else Stated)(first, request)


def treatments_for(
    frame: Callable[[int], Observation],
    count: int,
    request: Request,
    refusal: Refusal | None = None,
    first_channel: int = 0,
) -> list[Treatments]:
    """For so many frames of one shape, which are asked for as they are needed and not kept.

    `refusal` sees the middle frame before the weight's trial solves. `first_channel` is where these
    frames' channels begin among those of a plan that was given.
    """
    if request.plan:
        return replayed(request.plan, frame, count, request.curve, first_channel)
    options, middle = request.options, count // 2
    way, found = way_for(frame(middle), request), dict[int, list[Candidates]]()
    for number in sorted(range(count), key=lambda number: number != middle):
        try:
            found[number] = way.candidates(way.survey(functools.partial(frame, number)))
        except ValueError as error:
            if count > 1 and type(error) is ValueError:
                raise ValueError(f"frame {number}: {error}") from error
            raise
        for one in found[number] if count > 1 else ():
            one.usual.survey.forget_pixels()
    channels = list(map(way.chosen, zip(*(found[n] for n in range(count)), strict=True)))
    if refusal:
        refusal(frame(middle), tuple(drafts[middle].treatment(options) for drafts in channels))
    weighed = zip(*(with_weights(drafts, options) for drafts in channels), strict=True)
    return [tuple(draft.treatment(options) for draft in drafts) for drafts in weighed]


def plan_of(
    call: str,
    request: Request,
    first: Observation,
    frames: Sequence[Treatments],
    batch_axis: int | None = None,
) -> Plan:
    """One that is carried out again keeps the call that made it."""
    call, arguments = (
        (request.plan.call, request.plan.arguments)
        if request.plan
        else (call, request.arguments(call))
    )
    dtype = first.values.dtype.name
    return Plan(call, arguments, first.space, dtype, first.channel_axis, batch_axis, tuple(frames))


def make_plan(observation: Observation, request: Request, call: str = "deblur") -> Plan:
    return plan_of(call, request, observation, treatments_for(lambda _: observation, 1, request))
