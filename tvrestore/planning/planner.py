"""From images and a request to their plans: blur, channels, prior, and then the weight."""

from __future__ import annotations

import dataclasses
import functools
import statistics
from collections.abc import Callable, Sequence

from tvrestore.estimation.cone import Cone
from tvrestore.estimation.survey import Survey
from tvrestore.planning.background import given_floor
from tvrestore.planning.blur import Blurring, found_blur, given_blur
from tvrestore.planning.cone import cone_for, with_cone
from tvrestore.planning.findings import Findings
from tvrestore.planning.plan import Plan, Treatment, one_or_each
from tvrestore.planning.points import POINTS
from tvrestore.planning.prior import prior_of_colour, steady_priors
from tvrestore.planning.request import Request
from tvrestore.planning.weight import with_weights
from tvrestore.problems.observation import Observation

Check = Callable[[Observation, Plan], None]


def _is_colour(observation: Observation) -> bool:
    """Three channels, or four on the last axis, as with alpha."""
    channels, is_last = len(observation.values), observation.channel_axis == len(observation.space)
    return channels == 3 or (channels == 4 and is_last)


class _Surveyor:
    """Takes the frames of a series in turn. The first settles the cones, and whether colour stays whole."""

    def __init__(self, first: Observation, request: Request) -> None:
        self._request, self._options = request, request.options
        self._kind = request.psf if isinstance(request.psf, str) else None
        if self._kind in POINTS and self._options.prior == "auto":
            self._options = dataclasses.replace(self._options, prior="sources")
        self._given = given_blur(
            None if self._kind is not None else request.psf, first, self._options
        )
        self._floor = given_floor(self._options.background, first)
        self._channels = range(len(first.values))
        self._may_part = self._options.decides and len(self._channels) > 1
        is_colour = _is_colour(first) if request.is_colour is None else request.is_colour
        self._is_independent = self._may_part and not is_colour
        self._is_first = True
        self._cones: list[Cone | None] | None = None

    def __call__(self, frame: Callable[[], Observation]) -> list[Findings]:
        """One for all channels, or one for each."""
        survey = Survey(frame, self._request.reading, self._given.blur)
        if self._is_independent:
            groups = [self._with_blur(*one) for one in self._by_channel(survey, self._given)]
        else:
            groups = self._whole_or_parted(*self._with_blur(survey, self._given))
        varies = self._given.blur and not self._given.blur.is_uniform
        if self._options.decides and self._kind is None and not (self._request.keeps_psf or varies):
            groups = self._with_cones(groups)
        floor = self._floor
        floors = (
            [floor] if len(groups) == 1 else [floor and floor.of_channel(n) for n in self._channels]
        )
        return [
            Findings(*group, self._options, own) for group, own in zip(groups, floors, strict=True)
        ]

    def _with_blur(self, survey: Survey, given: Blurring) -> tuple[Survey, Blurring]:
        if self._kind is not None:
            given = found_blur(survey, self._kind, self._options)
            survey = survey.under(given.blur)
        is_default = not self._request.reading.masks and self._options.noise != "impulse"
        return survey.without_bad_pixels() if given.blur and is_default else survey, given

    def _with_cones(self, groups: list[tuple[Survey, Blurring]]) -> list[tuple[Survey, Blurring]]:
        if self._cones is None:
            self._cones = [cone_for(survey, self._options) for survey, _ in groups]
        if not any(self._cones):
            return groups
        narrowed = [
            (survey, with_cone(blurring, cone))
            for (survey, blurring), cone in zip(groups, self._cones, strict=True)
        ]
        return [(survey.under(blurring.blur), blurring) for survey, blurring in narrowed]

    def _by_channel(self, survey: Survey, blurring: Blurring) -> list[tuple[Survey, Blurring]]:
        owns = map(blurring.of_channel, self._channels)
        return [(survey.of_channel(number, own.blur), own) for number, own in enumerate(owns)]

    def _whole_or_parted(self, survey: Survey, blurring: Blurring) -> list[tuple[Survey, Blurring]]:
        """Light sources share nothing between channels, and what lies beside them may be none."""
        if not self._may_part:
            return [(survey, blurring)]
        channels = self._by_channel(survey, blurring)
        if self._is_first and self._options.prior == "auto":
            prior = prior_of_colour(survey, [own for own, _ in channels])
            self._options = dataclasses.replace(self._options, prior=prior)
        self._is_first = False
        return [(survey, blurring)] if self._options.prior == "tv" else channels


def make_plans(
    frame: Callable[[int], Observation], count: int, request: Request, check: Check | None = None
) -> list[Plan]:
    """For so many frames of one shape, which are asked for as they are needed and not kept.

    `check` sees the middle frame and its plan before the weight's trial solves, and may refuse.
    """
    options, middle = request.options, count // 2
    survey, found = _Surveyor(frame(middle), request), dict[int, list[Findings]]()
    for number in sorted(range(count), key=lambda number: number != middle):
        try:
            found[number] = survey(functools.partial(frame, number))
        except ValueError as error:
            if count > 1 and type(error) is ValueError:
                raise ValueError(f"frame {number}: {error}") from error
            raise
        for findings in found[number] if count > 1 else ():
            findings.survey.forget_pixels()
    channels = list(zip(*(found[number] for number in range(count)), strict=True))

    def plan(number: int, treatments: Sequence[Sequence[Treatment]]) -> Plan:
        return Plan(
            tuple(channel[number] for channel in treatments),
            one_or_each([findings.blurring.reported for findings in found[number]]),
            options.method,
            options.limits,
            options.refine if callable(options.refine) else None,
            float(options.amount),
        )

    drafts = list(map(_drafts, channels))
    if check:
        check(frame(middle), plan(middle, drafts))
    weighed = [
        with_weights([findings.survey for findings in channel], treatments, options)
        for channel, treatments in zip(channels, drafts, strict=True)
    ]
    return [plan(number, weighed) for number in range(count)]


def _drafts(frames: Sequence[Findings]) -> list[Treatment]:
    priors = steady_priors([findings.shows_sources for findings in frames])
    smoothness = statistics.median_low(findings.smoothness for findings in frames)
    return [one.treatment(prior, smoothness) for one, prior in zip(frames, priors, strict=True)]


def make_plan(observation: Observation, request: Request) -> Plan:
    return make_plans(lambda _: observation, 1, request)[0]
