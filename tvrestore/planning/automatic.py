"""The way of `restore`: which channels go together, and which recipe each gets."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import replace

from tvrestore.estimation.cone import Cone
from tvrestore.estimation.survey import Survey
from tvrestore.model.cells import CellMap
from tvrestore.model.observation import Observation
from tvrestore.model.prior import Roughness
from tvrestore.planning.blur import Blurring, found_blur
from tvrestore.planning.cone import cone_for, with_cone
from tvrestore.planning.draft import Draft
from tvrestore.planning.points import POINTS
from tvrestore.planning.prior import prior_of_colour, shows_sources, smoothness, steady_verdicts
from tvrestore.planning.psf_size import excess_for, made_smaller
from tvrestore.planning.recipes.photograph import as_photograph, as_smooth_light, as_surfaces
from tvrestore.planning.recipes.sources import as_sources
from tvrestore.planning.recipes.stated import as_stated
from tvrestore.planning.request import Request
from tvrestore.planning.stated import Candidates, Stated

Group = tuple[Survey, Blurring]


def _is_colour(observation: Observation) -> bool:
    """Three channels, or four on the last axis, as with alpha."""
    channels, is_last = len(observation.values), observation.channel_axis == len(observation.space)
    return channels == 3 or (channels == 4 and is_last)


def _with_all_defects(draft: Draft) -> Draft:
    """Filled areas stay as they are. Without blur, saturation does no harm."""
    defects, model = draft.survey.count_defects(), draft.model
    if not model.blur:
        defects.pop("saturated", None)
        model = replace(model, fit=replace(model.fit, ceiling=math.inf))
    cleaning = replace(draft.cleaning, keeps_fills=True)
    return replace(draft, model=model, cleaning=cleaning, defects=defects)


class Automatic(Stated):
    """The first frame settles how a given PSF is mended, and whether colour stays whole."""

    def __init__(self, first: Observation, request: Request) -> None:
        super().__init__(first, request)
        if self._kind in POINTS and self._options.prior == "auto":
            self._options = replace(self._options, prior="sources")
        self._channels = range(len(first.values))
        self._is_colour = _is_colour(first) if request.is_colour is None else request.is_colour
        self._is_first = True
        self._mends: list[tuple[Cone | None, float]] | None = None

    def find(self, survey: Survey, kind: str) -> Blurring:
        if kind == "auto" and len(survey.stored.space) != 2:
            return Blurring(
                notes=("did not look for blur, since it is no photograph; give its PSF",)
            )
        return found_blur(survey, kind, self._options, is_free=True)

    def _by_channel(self, survey: Survey, blurring: Blurring) -> list[Group]:
        owns = map(blurring.of_channel, self._channels)
        return [(survey.of_channel(number, own.blur), own) for number, own in enumerate(owns)]

    def _groups(self, survey: Survey) -> list[Group]:
        """Light sources share nothing between channels, and what lies beside them may be none."""
        if len(self._channels) == 1:
            return [self._with_blur(survey, self._given)]
        if not self._is_colour:
            return [self._with_blur(*one) for one in self._by_channel(survey, self._given)]
        whole = self._with_blur(survey, self._given)
        channels = self._by_channel(*whole)
        if self._is_first and self._options.prior == "auto":
            prior = prior_of_colour(whole[0], [own for own, _ in channels])
            self._options = replace(self._options, prior=prior)
        self._is_first = False
        return [whole] if self._options.prior == "tv" else channels

    def _with_psfs_checked(self, groups: list[Group]) -> list[Group]:
        if self._kind is not None or (self._given.blur and not self._given.blur.is_uniform):
            return groups
        if self._mends is None:
            options = self._options
            self._mends = [(cone_for(one, options), excess_for(one, options)) for one, _ in groups]
        checked = [
            (survey, made_smaller(with_cone(blurring, cone), excess))
            for (survey, blurring), (cone, excess) in zip(groups, self._mends, strict=True)
        ]
        return [(survey.under(blurring.blur), blurring) for survey, blurring in checked]

    def _candidates(self, group: Group, floor: CellMap | None) -> Candidates:
        (survey, blurring), options = group, self._options
        draft, is_open = _with_all_defects(as_stated(*group, options)), options.prior == "auto"
        verdict = True if options.prior == "sources" else None
        if is_open and draft.shape[0] == 1:
            verdict = shows_sources(survey)
        may_be_smooth = is_open and isinstance(options.weight, str) and not blurring.blur
        width, sources = smoothness(survey) if may_be_smooth else 0.0, None
        if verdict is not None:
            sources = draft.noting("took it for photon counts from light sources")
            sources = replace(sources, refines=callable(options.refine))
            sources = as_sources(
                sources, options, Roughness(mends_flux=len(draft.shape) < 4), floor
            )
        usual = (as_surfaces if verdict else as_photograph)(draft, options)
        return Candidates(usual, sources, verdict, width)

    def candidates(self, survey: Survey) -> list[Candidates]:
        groups, floor = self._with_psfs_checked(self._groups(survey)), self._floor
        floors = [floor and floor.of_channel(n) for n in self._channels] if groups[1:] else [floor]
        return list(map(self._candidates, groups, floors))

    def chosen(self, frames: Sequence[Candidates]) -> list[Draft]:
        verdicts = steady_verdicts([one.shows_sources for one in frames])
        width = statistics.median_low(one.smoothness for one in frames)
        drafts = [
            (verdict and one.sources) or one.usual
            for one, verdict in zip(frames, verdicts, strict=True)
        ]
        return [
            as_smooth_light(one, width) if width and not one.model.blur else one for one in drafts
        ]
