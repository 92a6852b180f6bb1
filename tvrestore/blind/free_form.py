"""A PSF of any shape, by alternating between a picture of few edges and the PSF that blurs it best.

It follows Xu, Zheng and Jia's L0 estimate, from coarse to fine. The alternation stays near where
it starts, so it is started in several ways.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from tvrestore.backends.protocol import Grid
from tvrestore.backends.reference import Backend
from tvrestore.estimation.canvas import Canvas
from tvrestore.estimation.luminance import Luminance, level_for, scale_of, standardised
from tvrestore.estimation.taps import SHARP, centred, moved, pruned, within
from tvrestore.operators.kernel import Kernel, fast_size
from tvrestore.support.arrays import Array, Shape

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_LIGHTEST = 2e-4
"""The price of an edge at the end."""
_TAILS = 0.25
"""The pruning that cuts false tails. True ones grow back."""
_FINE_ENOUGH = 56
"""A PSF as wide as this has passed nothing that a finer level could show."""
_HAZE = 0.85
"""The quantile of the rim that is the fit's noise."""
_CHEAPER, _STRICTER = 0.75, 1.1
"""Factors on an edge's price within a level and between levels, and on the pruning between levels."""
_FIRST_WIDTH, _LEVELS = 9, 5
"""The largest blur's width in pixels at the first level, and how many levels follow."""
_FOR_A_LEVEL, _DEAREST = 1.63, 3e-3
"""In going finer: the factor on the price for each level to come, and its most."""


class Style(NamedTuple):
    """Of the rounds at one level."""

    weight: float
    """The price of an edge at first. It falls by a quarter."""
    pruning: float
    rounds: int = 8
    spare: int = 4
    """How far the taps may grow."""
    ridge: float = 2e-2
    weak: float = 0.0
    """The share of the edges' energy that is left out of the fit, the weakest first."""
    evenly: bool = True
    window: int = 300
    firmest: float = 6.0
    steps: int = 24
    """The last penalty of the picture's solve, and the gradient steps on the taps."""


_NEARBY, _NEAR_THE_PATH = Style(3e-3, 0.0, rounds=3, ridge=0.2, firmest=20, steps=15), 0.02
"""Of `near_to`; and the share of the start's peak around which its taps may grow."""
_FINER = Style(_DEAREST, 0.03, rounds=9, ridge=5e-3)
"""Of a level that is finer than the draft's."""
_POLISHING = Style(_LIGHTEST, 0.015, rounds=6, spare=3, ridge=3e-4, firmest=100, steps=50)
"""Of the winner's last rounds."""
POLISHING_PRICES = _LIGHTEST, _DEAREST
"""Cheap edges suit a soft, clean scene. In a grainy or textured one they make the PSF too narrow."""
_SETTLING = Style(_LIGHTEST, 0.03, rounds=4, spare=3, ridge=2e-3)
"""Of the last rounds before drafts are compared."""


class Draft(NamedTuple):
    taps: Array
    level: int
    has_tails: bool = False
    """Leaving out weak edges draws faint ones along the scene's lines."""
    lamps: float = 0.0
    """About how many clipped ones have drawn its start."""
    is_drawn: bool = False
    """By several lamps at night, which is evidence of its own."""

    @property
    def psf(self) -> Array:
        return centred(moved(self.taps, self.level, 0))


def _nonnegative_fit(
    gram: Array, target: Array, start: Array, backend: Backend, style: Style
) -> Array:
    """Least squares for the taps, given the edges' autocorrelation, by accelerated projected gradient."""
    grid = Grid((1, *(fast_size(2 * n - 1) for n in start.shape)), periodic=True)
    gram, target = gram / gram.max(), target / gram.max()
    gram[tuple(n // 2 for n in gram.shape)] += style.ridge
    wrapped = Kernel(gram[None]).wrapped(grid.space, np.float32)
    bound = float(np.abs(fft.rfft2(wrapped)).max())
    transform, box = backend.transform(grid, np.float32), (0, *map(slice, start.shape))
    symbol, target = transform.spectrum(wrapped / bound), (target / bound).astype(np.float32)
    lead, product = (backend.zeros(grid.shape, np.float32) for _ in range(2))
    taps = lead[box] = start.astype(np.float32)
    for step in range(style.steps):
        transform.convolve(product, lead, symbol, False)
        new = np.maximum(lead[box] - product[box] + target, 0)
        lead[box], taps = new + step / (step + 3) * (new - taps), new
    return taps.astype(float) if taps.any() else start


def _strong_edge_correlations(
    canvas: Canvas, x: Array, radius: Shape, weak: float
) -> tuple[Array, Array]:
    """As `Canvas.edge_correlations`. The ghosts of a long shake are weak, and must not count as scene."""
    edges, steps = (np.empty(canvas.grid.field_shape, np.float32) for _ in range(2))
    canvas.backend.gradient(edges, canvas.grid, x)
    canvas.backend.gradient(steps, canvas.grid, canvas.data)
    energy = np.sum(edges**2, axis=0) * ~canvas.unseen
    ranked = np.sort(energy.ravel()[::3])
    sums = np.cumsum(ranked)
    strong = fft.rfft2(edges[:, 0] * (energy > ranked[np.searchsorted(sums, weak * sums[-1])]))
    gram, target = (
        fft.irfft2(np.sum(strong.conj() * other, axis=0), canvas.grid.space)
        for other in (strong, fft.rfft2(steps[:, 0]))
    )
    return canvas.near(gram, tuple(2 * r for r in radius)), canvas.near(target, radius)


def _haze(taps: Array) -> float:
    """The pruning that clears the fit's noise, which shows on the rim, where no path should be."""
    rim = np.concatenate([taps[0], taps[-1], taps[:, 0], taps[:, -1]])
    return min(float(2 * np.quantile(rim, _HAZE) * taps.sum() / np.sum(taps**2)), _TAILS / 2)


def near_to(start: Array, window: Array, backend: Backend) -> Array:
    """A few rounds in one small window. The start holds the taps, since its edges are too few to."""
    radius, taps = tuple(n // 2 for n in start.shape), start
    canvas = Canvas(standardised(window, evenly=True), radius, backend)
    style = _NEARBY
    reach = ndimage.maximum_filter(start > _NEAR_THE_PATH * start.max(), 5)
    for _ in range(style.rounds):
        x = canvas.few_edges(taps, style.weight, style.firmest)
        gram, target = canvas.edge_correlations(x, radius)
        if gram.max() < 1e-4:
            break
        target += style.ridge * gram.max() * start
        fitted = _nonnegative_fit(gram, target, taps, backend, style) * reach
        taps = fitted / fitted.sum() if fitted.any() else taps
    return taps


class FreeForm:
    """`largest` bounds the PSF's width."""

    def __init__(self, picture: Luminance, largest: int, backend: Backend) -> None:
        self._picture, self._largest, self._backend = picture, largest, backend

    def _improved(self, draft: Draft, level: int, style: Style) -> Draft:
        most = max(math.ceil(self._largest / scale_of(level)) // 2, 1)
        taps = pruned(moved(draft.taps, draft.level, level), style.pruning)
        window = self._picture.window(level, max(style.window, 4 * max(centred(taps).shape)))
        taps = within(centred(taps, style.spare), most)
        margins = tuple(n // 2 for n in taps.shape)
        canvas = Canvas(standardised(window, style.evenly), margins, self._backend)
        for done in range(style.rounds):
            x = canvas.few_edges(
                taps, style.weight * _CHEAPER ** (done / (style.rounds - 1)), style.firmest
            )
            radius = tuple(n // 2 for n in taps.shape)
            if style.weak:
                gram, target = _strong_edge_correlations(canvas, x, radius, style.weak)
            else:
                gram, target = canvas.edge_correlations(x, radius)
            if gram.max() < 1e-4:  # no edge is left
                break
            taps = _nonnegative_fit(gram, target, taps, self._backend, style)
            taps = pruned(taps, style.pruning if style.weak else max(style.pruning, _haze(taps)))
            if done == style.rounds // 2:
                taps = within(centred(taps, style.spare), most)
        return draft._replace(taps=centred(taps), level=level, has_tails=bool(style.weak))

    def _descent(self, draft: Draft, first: int, count: int, style: Style) -> Draft:
        for level in range(first, max(first - count, -1), -1):
            draft = self._improved(draft, level, style)
            style = style._replace(
                weight=_CHEAPER * style.weight, pruning=_STRICTER * style.pruning
            )
        return draft

    def from_a_point(self, style: Style) -> Draft:
        """Through five levels, from the one where the largest blur is 9 pixels wide."""
        level = level_for(self._largest, _FIRST_WIDTH)
        return self._descent(Draft(SHARP, level), level, _LEVELS, style)

    def from_a_seed(self, psf: Array, pixels: int, count: int, style: Style) -> Draft:
        """Through so many levels, from the one where the seed is so many pixels wide."""
        return self._descent(Draft(psf, 0), level_for(max(psf.shape), pixels), count, style)

    def finer(self, draft: Draft) -> Draft | None:
        """At the next level, if there is a use for one."""
        if draft.level == 0 or (size := max(draft.taps.shape)) >= _FINE_ENOUGH:
            return None
        to_come = min(draft.level, 2 * math.log2(_FINE_ENOUGH / size))
        weight = min(2 * _LIGHTEST * _FOR_A_LEVEL**to_come, _DEAREST)
        if draft.has_tails:
            draft = draft._replace(taps=pruned(draft.taps, _TAILS))
        return self._improved(
            draft, draft.level - 1, _FINER._replace(weight=weight, evenly=self._picture.is_night)
        )

    def settled(self, draft: Draft) -> Draft:
        """At the lightest price, so that drafts can be compared."""
        return self._improved(draft, draft.level, _SETTLING)

    def polished(self, draft: Draft, price: float) -> Draft:
        """With the faint parts of the path let back in, and more exact solves."""
        style = _POLISHING._replace(weight=price, evenly=self._picture.is_night)
        return self._improved(draft, draft.level, style)
