"""The simplest blur that explains a photograph, or none. docs/photographs.md gives the reasoning."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tvrestore.backends.protocol import Backend
from tvrestore.estimation.blind.disk_and_streak import Simple, fit_disk, fit_streak
from tvrestore.estimation.blind.free_form import free_form, spread_of
from tvrestore.estimation.blind.luminance import Luminance, best_window
from tvrestore.estimation.blind.sharpness import edge_widths
from tvrestore.estimation.blind.spectrum import Fit, periodogram, spectrum_of
from tvrestore.optics import shapes
from tvrestore.problems.observation import Observation
from tvrestore.support.arrays import Array

KINDS = ("auto", "shake", "motion", "disk", "gaussian")
_NARROWEST = 32
_WIDEST_BLUR = 135
_SHARP, _SOFT, _NATURAL = 1.1, 1.5, 0.6
"""Widths of edges: the most in a sharp picture, the least worth undoing, and any lens's own."""
_BETTER = 0.015
"""The misfit by which a free form must beat a simpler blur."""


class Found(NamedTuple):
    psf: Array
    name: str | None = None
    """As `--psf` takes it, for a simple blur."""
    doubt: str | None = None

    @property
    def note(self) -> str:
        if self.psf.size == 1:
            return "found no blur"
        words = self.name or f"of camera shake, {self.psf.shape[0]} x {self.psf.shape[1]} pixels"
        return f"found the blur {words}" + " (doubtful)" * bool(self.doubt)


def _nothing(doubt: str | None = None) -> Found:
    return Found(np.ones((1, 1)), doubt=doubt)


def _named(kind: str, *numbers: float, doubt: str | None = None) -> Found:
    rounded = [round(number, 1) for number in numbers]
    return Found(
        getattr(shapes, kind)(*rounded), f"{kind}:{','.join(f'{n:g}' for n in rounded)}", doubt
    )


class _Evidence:
    """What can be measured of one photograph, each thing when it is first asked for."""

    def __init__(self, picture: Luminance, noise: float, largest: int, backend: Backend) -> None:
        self._picture, self._largest, self._backend = picture, largest, backend
        self._noise = noise / picture.unit
        window = picture.grey[best_window(picture.grey, 512)]
        self.widths = edge_widths(window, self._noise)
        self._power = periodogram(window)
        self._spectrum = spectrum_of(self._power)
        self.is_sharp = bool(np.nanmax([0, *self.widths]) < _SHARP)

    @cached_property
    def plain(self) -> Fit:
        return self._spectrum.plain()

    @cached_property
    def disk(self) -> Simple:
        return fit_disk(self._spectrum, self._largest)

    @cached_property
    def streak(self) -> Simple:
        return fit_streak(self._spectrum, self._power, self._largest)

    @cached_property
    def free(self) -> tuple[Array, float]:
        """The taps, and their misfit with a charge for each."""
        taps = free_form(self._picture, self._noise, self._largest, self._backend)
        fit = self._spectrum.fit(self._spectrum.gain_of(taps), steps=12)
        return taps, fit.misfit + 2 * np.count_nonzero(taps) / self._spectrum.size

    def shows(self, simple: Simple) -> bool:
        """Many zeros are proof even if they are shallow. A pattern in a scene can mimic one or two."""
        size = float(np.linalg.norm(simple.shape))
        if not 2.5 + 2 * simple.shape.size <= size <= 1.1 * self._largest:
            return False
        if size >= 15:
            return simple.depth >= 0.28 and simple.evidence >= 80
        return simple.depth >= 0.8 and simple.evidence >= (600 if self.is_sharp else 100)

    def found(self, simple: Simple) -> Found:
        doubt = None if self.shows(simple) else "the photograph shows little sign of such a blur"
        size = min(max(float(np.linalg.norm(simple.shape)), 1), self._largest)
        if simple.shape.size == 1:
            return _named("disk", size, doubt=doubt)
        return _named(
            "motion",
            size,
            math.degrees(math.atan2(-simple.shape[0], simple.shape[1])) % 180,
            doubt=doubt,
        )

    def gaussian(self, least: float) -> Found:
        """Edges and the spectrum both take a soft scene for blur, so the lower of the two counts."""
        if self.is_sharp:
            return _nothing()
        sigma = float(np.nanmedian(self.widths))
        sigma = min(sigma, self.plain.softness) if self.plain.softness > _SHARP else sigma
        uneven = np.nanmax(self.widths) > max(1.7 * np.nanmin(self.widths), 2)
        doubt = (
            "the photograph is softer in one direction, but no blur that was tried explains it"
            if uneven
            else None
        )
        if sigma < least or (uneven and least > _NATURAL):
            return _nothing(doubt)
        return _named("gaussian", math.sqrt(max(sigma**2 - _NATURAL**2, 0.1)), doubt=doubt)

    def shake(self) -> Found:
        taps, misfit = self.free
        if misfit < self.plain.misfit - _BETTER:
            return Found(taps)
        return (
            _nothing()
            if self.is_sharp
            else Found(taps, doubt="the photograph shows little sign of shake")
        )

    def simplest(self) -> Found:
        shown = [simple for simple in (self.disk, self.streak) if self.shows(simple)]
        best = max(shown, key=lambda simple: simple.evidence, default=None)
        if best is self.disk and self.disk.depth > 0.9:
            return self.found(self.disk)
        # Thin strokes look sharp even when they are blurred, but then the spectrum is far from smooth.
        if not self.is_sharp or self.plain.misfit > 1.4:
            taps, misfit = self.free
            wide = taps.size > 1 and np.linalg.eigvalsh(spread_of(taps))[1] > 1.7**2
            if (
                wide
                and misfit < min(self.plain.misfit, best.misfit if best else math.inf) - _BETTER
            ):
                return Found(taps)
        return self.found(best) if best else self.gaussian(_SOFT)


def find_blur(
    observation: Observation,
    noise: float,
    ceiling: float,
    kind: str,
    size: int | None,
    backend: Backend,
) -> Found:
    """For two spatial axes, with noise of that standard deviation.

    Values from `ceiling` up are clipped, and `backend` is on the host.
    """
    if min(observation.space) < _NARROWEST:
        return _nothing(f"a blur cannot be found in an image under {_NARROWEST} pixels wide")
    picture = Luminance(observation, ceiling)
    if not picture.unit:
        return _nothing()
    largest = min(
        size or min(min(observation.space) // 4, _WIDEST_BLUR), min(observation.space) // 2
    )
    evidence = _Evidence(picture, noise, largest, backend)
    if np.isnan(evidence.widths).all() and kind == "auto":
        return _nothing()
    if kind in ("disk", "motion"):
        simple = evidence.disk if kind == "disk" else evidence.streak
        return (
            _nothing()
            if evidence.is_sharp and not evidence.shows(simple)
            else evidence.found(simple)
        )
    if kind == "gaussian":
        return evidence.gaussian(_NATURAL)
    return evidence.shake() if kind == "shake" else evidence.simplest()
