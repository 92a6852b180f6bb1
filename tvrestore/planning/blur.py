"""The blur of an image: as it was given, or as a search finds it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tvrestore import backends
from tvrestore.backends.reference import Backend
from tvrestore.blind.varying.verdict import NARROWEST, Varying, Wish, find_grid
from tvrestore.blind.verdict import KINDS, Found, find_blur
from tvrestore.estimation.psf_fit import PsfFit
from tvrestore.estimation.survey import Survey
from tvrestore.model.forward import Blur, Convolution
from tvrestore.model.given_psf import checked_blur
from tvrestore.model.observation import Observation
from tvrestore.operators.kernel import Kernel
from tvrestore.planning.options import Options
from tvrestore.planning.points import POINTS, psfs_of_points
from tvrestore.support.arrays import Shape
from tvrestore.support.checks import require_choice
from tvrestore.support.host import available_cpus
from tvrestore.support.messages import warn_caller

GRID = "grid"
FOUND = (*KINDS, GRID, *POINTS)
"""The words that stand for a PSF which is to be found."""
_LARGE_PSF = 50_000
_DELIBERATE = "left its soft parts alone, since those are often meant; the PSF 'grid' sharpens them"


class Blurring(NamedTuple):
    blur: Blur | None = None
    has_psf: bool = False
    """Even if that does not blur."""
    notes: tuple[str, ...] = ()
    psf_fit: PsfFit | None = None
    """With the photograph, if a search has measured it."""
    belief: float | None = None
    """As `Found` has it."""

    @property
    def psf(self) -> Kernel | None:
        return self.blur.typical if self.blur else None

    def of_channel(self, number: int) -> Blurring:
        return self._replace(blur=self.blur and self.blur.of_channel(number))


def given_blur(
    psf: Any, observation: Observation, options: Options, advise: bool = True
) -> Blurring:
    if psf is None:
        return Blurring()
    blur = checked_blur(psf, observation.user_shape(), observation.channel_axis, advise)
    if not any(blur.radius):
        return Blurring(None, True)
    if options.boundary == "unknown" and blur.is_uniform and blur.psf().taps[0].size > _LARGE_PSF:
        blur = Convolution(blur.psf().within(observation.space))
    return Blurring(blur, True)


def host_backend(options: Options, workers: int | None) -> Backend:
    """For small trials. They talk to the host at every round, so a GPU would not help."""
    return backends.select("numpy" if options.backend == "numpy" else "auto", workers, np.zeros(1))


def search_for_psf(
    survey: Survey,
    kind: str,
    options: Options,
    size: int | None = None,
    grid: bool | Shape | None = False,
) -> tuple[Found, Varying]:
    """Warns if it is in doubt. Bad pixels are kept out of the estimate.

    `grid` asks for one, or is None for one only if that is clearly better.
    """
    if (dims := len(survey.stored.space)) != 2:
        raise ValueError(
            f"a PSF can be found for a photograph, but the image has {dims} spatial "
            "axes; name the colours with channel_axis, or give a PSF"
        )
    picture, backend = survey.luminance, host_backend(options, 1)
    workers = options.workers or available_cpus()
    found, varying = find_blur(picture, kind, size, backend, workers), Varying()
    if grid is not False:
        wish = Wish(bool(grid), grid if isinstance(grid, tuple) else None, kind, size)
        varying = find_grid(picture, found, wish, backend, workers)
    if grid and min(picture.space) < NARROWEST:
        warn_caller(f"one PSF serves the whole image, since a grid needs {NARROWEST} pixels a side")
    if doubt := varying.doubt if varying.grid else found.doubt:
        warn_caller(f"the PSF is doubtful: {doubt}")
    return found, varying


def _of_points(survey: Survey, kind: str, options: Options) -> Blurring:
    kind, _, grid = kind.partition(":")
    found = psfs_of_points(survey, grid=bool(grid), memory_limit=options.memory_limit)
    psfs, notes = [one.psf for one in found], [one.note(kind) for one in found]
    if len(found) > 1:
        notes = [f"channel {number}: {note}" for number, note in enumerate(notes)]
    blurring = given_blur(psfs if len(psfs) > 1 else psfs[0], survey.stored, options, advise=False)
    return blurring._replace(notes=tuple(notes))


def found_blur(survey: Survey, kind: str, options: Options, is_free: bool = False) -> Blurring:
    """If it is free to, it takes a grid where that is clearly better, and one that errs on the wide side."""
    require_choice("psf", kind, FOUND)
    if kind in POINTS:
        return _of_points(survey, kind, options)
    grid = True if kind == GRID else None if is_free and kind == "auto" else False
    found, varying = search_for_psf(survey, "auto" if kind == GRID else kind, options, grid=grid)
    if varying.grid:
        counts = " x ".join(map(str, varying.grid.counts))
        note = f"found blur that varies over the frame ({varying.name}), and took a grid of {counts} PSFs"
        note += " (doubtful)" * bool(varying.doubt)
        taken = (is_free and varying.generous) or varying.grid
        return given_blur(taken, survey.stored, options, advise=False)._replace(notes=(note,))
    notes = (
        found.note,
        *[_DELIBERATE] * (varying.is_deliberate and found.psf.size == 1 and not found.doubt),
    )
    return given_blur(found.psf, survey.stored, options)._replace(
        notes=notes, psf_fit=found.psf_fit, belief=found.belief
    )
