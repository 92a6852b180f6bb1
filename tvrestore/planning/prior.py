"""Whether a channel shows light sources, which have a prior of their own."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from tvrestore.estimation.likeness import coarse, share_edges
from tvrestore.estimation.smoothness import smooth_width
from tvrestore.estimation.survey import Survey
from tvrestore.model.noise import PROCESSED, grain
from tvrestore.model.units import Units
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.holes import filled

# Chosen on the real skies and scans, simulated stacks, and photographs.
_DARK, _EMPTY = 0.15, 0.02
"""How far up its range the median of an image of sources lies; and that of an empty sky."""
_BRIGHTER = 1.4
"""How much further bright details stand out than dark ones, where there is dye."""
_DEEP = 1000
"""A range, in standard deviations of the noise, that a photograph seldom has."""
_LOBES, _OBLONG = 0.06, 1.6
"""An optical PSF's most side lobes, and its most length over its width."""
_DETAILS, _VALUES = (0.02, 0.5, 0.98), (0.01, 0.5, 0.9, 0.9999)
"""The quantiles of dark, usual and bright details; and of low, usual, high and the highest values."""


def _is_optical(psf: Kernel | None) -> bool:
    """A volume's, or a spot that falls off evenly from its middle; no streak, disk or shake."""
    if psf is None:
        return False
    if sum(r > 0 for r in psf.radius) == 3:
        return True
    spread = [s for s in psf.spread if s > 0]
    return max(psf.side_lobes) < _LOBES and max(spread) < _OBLONG * min(spread)


def _is_raw(survey: Survey) -> bool:
    return survey.noise.std > 0 and grain(survey.noise) <= PROCESSED


def _counts_photons(survey: Survey) -> bool:
    return _is_raw(survey) and survey.noise.gain > 0


def _is_full_of_dye(survey: Survey, psf: Kernel) -> bool:
    """Photon counts under a lens's PSF. Under a Gaussian, only bright details rule out a photograph."""
    from scipy.ndimage import gaussian_filter

    if not (_counts_photons(survey) and len(survey.stored.values) == 1):
        return False
    if len(survey.stored.space) == 2 and psf.factors is None:
        return True
    counts = filled(survey.busy[-1].on_host().normalised(Units(survey.noise.offset, 1, "poisson")))
    roots, widths = np.sqrt(np.maximum(counts[0], 0)), np.array(psf.spread)
    details = gaussian_filter(roots, widths) - gaussian_filter(roots, 3 * widths)
    low, middle, high = np.quantile(details, _DETAILS)
    return bool(high - middle > _BRIGHTER * (middle - low))


def shows_sources(survey: Survey) -> bool | None:
    """Whether it has the photon noise of stars or of dye; None if that is far from so."""
    if not _is_optical(survey.psf) or not survey.some_values.size:
        return None
    if len(survey.stored.space) == 3:
        return _counts_photons(survey)
    if survey.psf and _is_full_of_dye(survey, survey.psf):
        return True
    low, middle, most_of_it, high = np.quantile(survey.some_values, _VALUES).tolist()
    if middle - low >= 2 * _DARK * (high - low):
        return None
    # An empty sky gives no second brightness at which to measure the noise.
    most = _DARK if survey.noise.gain else _EMPTY
    is_sparse = bool(most_of_it - low < _EMPTY * (high - low))
    if not _is_raw(survey):
        # A mosaic's noise is grainy too, but it has more levels than a processed photograph.
        is_deep = bool(0 < _DEEP * survey.noise.std < high - low)
        return is_sparse and is_deep and len(np.unique(survey.some_values)) > 256
    # A background of zero may be a subtracted sky, or the air around a scanned body.
    return middle - low < most * (high - low) and (middle > 0 or is_sparse)


def smoothness(survey: Survey) -> float:
    """The width of the Gaussian that faint fluorescence is shown through; or 0."""
    return smooth_width(survey.blocks, survey.noise) if _counts_photons(survey) else 0.0


def prior_of_colour(colour: Survey, channels: Sequence[Survey]) -> str:
    """One for all channels; or "auto", for each its own, if they are several scenes and one has sources.

    A photograph's blue alone is often mostly dark, but its edges are those of the other colours.
    """
    if not _is_optical(colour.psf):
        return "tv"
    planes = colour.busy[-1].on_host().normalised(Units(0.0, 1.0, "gaussian"))
    cells = list(map(coarse, planes))
    is_one_scene = all(share_edges(*pair) for pair in itertools.pairwise(cells))
    if is_one_scene:
        return "sources" if shows_sources(colour) else "tv"
    return "auto" if any(map(shows_sources, channels)) else "tv"


def steady_verdicts(verdicts: Sequence[bool | None]) -> list[bool]:
    """For the frames of a series. Those near the line go with their majority, or it would flicker."""
    most_do = verdicts.count(True) >= verdicts.count(False)
    return [most_do and verdict is not None for verdict in verdicts]
