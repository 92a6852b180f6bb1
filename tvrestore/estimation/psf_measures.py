"""A PSF and how it fits a photograph, as the measures that fitted models are told."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from tvrestore.estimation.luminance import Luminance, without_holes
from tvrestore.estimation.noise.look import FAINTEST, size_of
from tvrestore.estimation.psf_fit import PsfFit
from tvrestore.estimation.spectrum import WINDOW
from tvrestore.estimation.taps import is_formula, is_round, longest_way, thinness, widths
from tvrestore.fitted.network import Measures
from tvrestore.support.arrays import Array

# Not tuned.
_OCTAVE = 0.05
"""The evidence, and the share of a picture, from which they are told in octaves."""
_STRONGEST = 0.99
"""The quantile of the slopes that stands for the sharpest edges."""


def squeezed(value: float) -> float:
    return math.asinh(value / _OCTAVE)


def shape_measures(psf: Array) -> Measures:
    across, along = np.log2(widths(psf) + 0.5).tolist()
    return {
        "length": along,
        "width": across,
        "thinness": thinness(psf),
        "round": float(is_round(psf)),
        "formula": float(is_formula(psf)),
    }


def fit_measures(psf_fit: PsfFit, unit: float) -> Measures:
    return {
        "error": math.log2(psf_fit.error + 1e-3),
        "noise beside it": float(size_of((psf_fit.noise / unit) ** 2)),
        "gradient": float(size_of((psf_fit.gradient / unit) ** 2)),
        "resolution": math.log2(psf_fit.resolution),
        "lacking": squeezed(psf_fit.lacking),
        "sharp": squeezed(psf_fit.sharp),
    }


def crispness(picture: Luminance, psf: Array) -> Measures:
    """Of the sharpest edges, each way: how much steeper they are than in a smoothed copy, and bent."""
    grey, (_, way) = without_holes(picture.window(0, WINDOW)), longest_way(psf)
    slopes = [np.gradient(one) for one in (grey, ndimage.gaussian_filter(grey, 2))]
    measures = {}
    for name, (a, b) in {"along": way.tolist(), "across": (-float(way[1]), float(way[0]))}.items():
        fine, coarse = (a * down + b * across for down, across in slopes)
        bend = a * np.gradient(fine, axis=0) + b * np.gradient(fine, axis=1)
        sharpest = [
            np.quantile(abs(one[::2]), _STRONGEST) + FAINTEST for one in (fine, coarse, bend)
        ]
        measures[f"steepness {name}"] = math.log2(sharpest[0] / sharpest[1])
        measures[f"bend {name}"] = math.log2(sharpest[2] / sharpest[0])
        measures[f"sharpest {name}"] = math.log2(sharpest[1])
        measures[f"usual bend {name}"] = math.log2(np.median(abs(bend[::2])) + FAINTEST / 4)
    return measures
