"""The way of `deblur` and `denoise` through the frames of a series."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from tvrestore.estimation.survey import Survey
from tvrestore.model.observation import Observation
from tvrestore.model.prior import Roughness
from tvrestore.planning.background import given_floor
from tvrestore.planning.blur import Blurring, found_blur, given_blur
from tvrestore.planning.draft import Draft
from tvrestore.planning.recipes.sources import as_sources
from tvrestore.planning.recipes.stated import as_stated
from tvrestore.planning.request import Request


class Candidates(NamedTuple):
    """For channels that are restored together. The choice may wait for the other frames."""

    usual: Draft
    sources: Draft | None = None
    shows_sources: bool | None = None
    smoothness: float = 0.0


class Stated:
    """All channels go together, under the prior that was named."""

    def __init__(self, first: Observation, request: Request) -> None:
        self._reading, self._options = request.reading, request.options
        self._kind = request.psf if isinstance(request.psf, str) else None
        psf = request.psf if self._kind is None else None
        self._given = given_blur(psf, first, self._options)
        self._floor = given_floor(self._options.background, first)

    def survey(self, frame: Callable[[], Observation]) -> Survey:
        return Survey(frame, self._reading, self._given.blur)

    def find(self, survey: Survey, kind: str) -> Blurring:
        return found_blur(survey, kind, self._options)

    def _with_blur(self, survey: Survey, given: Blurring) -> tuple[Survey, Blurring]:
        if self._kind is not None:
            given = self.find(survey, self._kind)
            survey = survey.under(given.blur)
        is_default = not self._reading.masks and self._options.noise != "impulse"
        return survey.without_bad_pixels() if given.blur and is_default else survey, given

    def candidates(self, survey: Survey) -> list[Candidates]:
        """Of one frame: for all its channels, or for each."""
        draft = as_stated(*self._with_blur(survey, self._given), self._options)
        if self._options.prior == "sources":
            draft = as_sources(draft, self._options, Roughness(), self._floor)
        return [Candidates(draft)]

    def chosen(self, frames: Sequence[Candidates]) -> list[Draft]:
        """For the same channels of each frame."""
        return [one.usual for one in frames]
