"""The result checked against the input: place by place and band by band, how much of the change stays.

Texture that was taken for noise comes back this way, and the echoes of a doubtful PSF go.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import ndimage, special

from tvrestore.backends.patches import ALIGNMENT
from tvrestore.backends.reference import Backend
from tvrestore.estimation.noise.look import FAINTEST, size_of
from tvrestore.fitted.network import Measures, network
from tvrestore.model.observation import Observation
from tvrestore.model.stages import Check
from tvrestore.running.softening import gaussian_taps, smoothed, too_fine
from tvrestore.support.arrays import Array, channel_first, is_on_device, namespace, to_host

# Not tuned.
CELL, _POOL = ALIGNMENT, 5
"""The side of a cell, which tiles start on too; and of the cells around it that are looked at."""
_BRIGHTNESS, _COLOUR = (1.0, 2.5, 6.0), (2.5,)
"""The sigmas of the Gaussians that part the bands."""
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[9], [6], [18]])
"""Brightness and two colours, whose squares add up to the channels' mean square."""
_LOWEST, _MOST = -0.05, 1.5
"""The ends of the curve that gives a share: below 0, so that it gets there; above 1, where TV fell short."""
# Chosen on the real camera noise, and sharp photographs with faint texture.
_CLEAR = -0.7
"""In octaves: a cell's second band over the plain blocks' spectrum, at about three times their grain."""
# Not tuned.
BANDS = len(_BRIGHTNESS) + len(_COLOUR) + 2
REACH = (_POOL + 3) * CELL // 2
"""The pixels around a tile that its cells look at, with room to join their grid."""


def shares_from(answers: Array) -> Array:
    return np.maximum(_LOWEST + (_MOST - _LOWEST) * special.expit(answers), 0)


class Bands:
    """Splits pictures of one shape, on a canvas of whole cells and in units of their range."""

    def __init__(self, space: tuple[int, ...], unit: float, backend: Backend) -> None:
        self._space, self._unit, self._backend = space, unit, backend
        self.counts = tuple(-(-n // CELL) for n in space)
        self._canvas = tuple(CELL * n for n in self.counts)

    def _split(self, planes: Array, sigmas: tuple[float, ...]) -> list[Array]:
        lows = [planes, *(smoothed(planes, gaussian_taps(one), self._backend) for one in sigmas)]
        for finer, coarser in itertools.pairwise(lows):
            self._backend.combine(finer, (1.0, finer), (-1.0, coarser))
        return lows

    def of(self, planes: Array) -> list[Array]:
        """From float32 channels: brightness from fine to coarse, and then any colour."""
        backend, basis = self._backend, _OPPONENT if len(planes) == 3 else np.eye(1)
        mixed = backend.empty(planes.shape, np.float32)
        for out, row in zip(mixed, (basis / self._unit).tolist(), strict=True):
            backend.combine(out, *zip(row, planes, strict=True))
        canvas = backend.empty((len(planes), *self._canvas), np.float32)
        backend.extend(canvas, mixed, (0, 0))
        colour = self._split(canvas[1:], _COLOUR) if len(planes) == 3 else []
        return self._split(canvas[:1], _BRIGHTNESS) + colour

    def means(self, first: Array, second: Array | None = None) -> Array:
        """In each cell, of the sum over the planes or of their products; on the host."""
        if second is not None:
            self._backend.product(
                out := self._backend.empty(first.shape, np.float32), first, second
            )
            first = out
        rows = to_host(first.reshape(len(first), self.counts[0], CELL, -1).sum(2))
        return rows.sum(0).reshape(*self.counts, CELL) @ np.full(CELL, CELL**-2, np.float32)

    def _at_pixels(self, cells: Array) -> Array:
        """Linear between the cells' middles."""
        backend = self._backend
        steps = backend.empty((1, *self._canvas), np.float32)
        rows = backend.asarray(cells.repeat(CELL, 1)[:, None], np.float32)
        steps.reshape(self.counts[0], CELL, -1)[...] = rows
        return smoothed(steps, np.convolve([1, 1], np.ones(CELL)) / (2 * CELL), backend)

    def joined(self, bands: list[Array], shares: Array) -> Iterator[Array]:
        """Each channel of their sum, with a share of each band in each cell. They are used up."""
        backend = self._backend
        for band, cells in zip(bands, np.moveaxis(shares, -1, 0), strict=False):
            share = self._at_pixels(cells)[0]
            for plane in band:
                backend.product(plane, plane, share)
        for group in filter(None, (bands[: len(_BRIGHTNESS) + 1], bands[len(_BRIGHTNESS) + 1 :])):
            for band in group[1:]:
                backend.combine(group[0], (1.0, group[0]), (1.0, band))
        planes = [bands[0][0], *(bands[len(_BRIGHTNESS) + 1] if len(bands) == BANDS else ())]
        out = backend.empty(self._canvas, np.float32)
        for row in (self._unit * (3 * _OPPONENT.T if len(planes) == 3 else np.eye(1))).tolist():
            backend.combine(out, *zip(row, planes, strict=True))
            yield out[: self._space[0], : self._space[1]]


def cell_measures(bands: Bands, given: list[Array], change: list[Array]) -> Measures:
    """Of each band: the input's detail, the change, and how far the change adds to that detail."""
    none, coarsest = np.zeros(bands.counts, np.float32), (len(_BRIGHTNESS), BANDS - 1)
    measures = {"brightness": bands.means(given[len(_BRIGHTNESS)])}
    for n in range(BANDS):
        pairs = [(change, change)] + [(given, given), (given, change)] * (n not in coarsest)
        own = np.array([bands.means(a[n], b[n]) if n < len(given) else none for a, b in pairs])
        around = ndimage.uniform_filter(own, (1, _POOL, _POOL)).astype(np.float32)
        for where, (changed, *more) in {"here": own, "around": around}.items():
            measures[f"change {n} {where}"] = size_of(abs(changed))
            if more:
                detail, both = abs(more[0]), more[1]
                measures[f"detail {n} {where}"] = size_of(detail)
                sizes = np.sqrt((detail + FAINTEST**2) * (abs(changed) + FAINTEST**2))
                measures[f"likeness {n} {where}"] = both / sizes
        if n not in coarsest:
            least = ndimage.minimum_filter(measures[f"detail {n} here"], _POOL)
            measures[f"least detail {n}"] = least
    return measures


def given_and_change(
    image: Array, observation: Observation, check: Check, backend: Backend
) -> tuple[Array, Array]:
    """As float32 planes on the back end. What was not measured is taken as the result has it."""
    planes, given = channel_first(image, observation.channel_axis)[:3], observation.values[:3]
    if observation.mask is not None:
        given = namespace(image).where(observation.mask[:3], given, planes)
    given = given.astype(image.dtype)
    change = planes.clip(None, check.ceiling)
    change -= given.clip(None, check.ceiling)
    given -= check.black
    return backend.asarray(given, np.float32), backend.asarray(change, np.float32)


def _sparing(measures: Measures) -> Array:
    """From 0 to 1, where a cell holds far more detail than the plain blocks do.

    The eye misses faint texture there sooner than a squared error does.
    """
    return np.clip(
        measures["detail 1 here"] - measures["quietest middling brightness"] - _CLEAR, 0, 1
    )


def _undo(image: Array, observation: Observation, planes: Iterable[Array]) -> None:
    for plane, own in zip(channel_first(image, observation.channel_axis)[:3], planes, strict=True):
        plane -= own if is_on_device(image) else to_host(own)


def soften(image: Array, observation: Observation, check: Check, backend: Backend) -> None:
    """In place."""
    if check.softness:
        change = given_and_change(image, observation, check, backend)[1]
        _undo(image, observation, too_fine(change, check.softness, backend))


def keep_what_is_safe(
    image: Array, observation: Observation, check: Check, backend: Backend
) -> None:
    """In place. The observation has the stored values, in which the image is too."""
    soften(image, observation, check, backend)
    bands = Bands(observation.space, check.unit, backend)
    given, change = map(bands.of, given_and_change(image, observation, check, backend))
    measures = check.measures | cell_measures(bands, given, change)
    del given
    answers = network(check.network)(measures) + np.float32(check.leaning)
    if check.network == "denoised":
        answers[..., :2] -= _sparing(measures)[..., None]
    # More than all of a band would undo the softening.
    shares = np.minimum(shares_from(answers), max(_MOST - check.softness / 2, 1))
    _undo(image, observation, bands.joined(change, 1 - shares))
