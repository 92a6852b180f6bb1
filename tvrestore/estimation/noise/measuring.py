"""Measuring noise in the spectra of the flattest blocks. docs/choosing.md gives the reasoning."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tvrestore.estimation.noise.blocks import JPEG_GRID, BlockSample
from tvrestore.estimation.noise.brightness import EVEN, fit_profile
from tvrestore.estimation.noise.photons import photon_noise
from tvrestore.estimation.noise.speckle import from_logarithms, in_logarithms
from tvrestore.estimation.noise.unevenness import unevenness
from tvrestore.model.noise import NoiseModel
from tvrestore.support.arrays import Array

# Chosen on simulated noise on scikit-image's samples, and the real camera noise.
_EDGES = np.array([0.5, 1.5, 3, 4.5, 6.5, 8.5, 11, 14, 17]) / 32
"""Of the rings of frequency, in cycles a pixel."""
_LOW, _MIDDLE = 2, 4
"""The ring just above smooth shading, and the last one in which a camera's noise is still level."""
_FLAT, _FLATTEST, _TYPICAL = (0.0, 0.2), (0.0, 0.05), (0.4, 0.6)
"""Ranks among the blocks."""
_ENOUGH = 40
"""Blocks, to tell the shape of a spectrum."""
_LEFT_IN_FLAT = 0.07
"""Of a typical block's detail: what even flat blocks hold. A floor below it is not believed."""
_FAINT = 0.022
"""Of the contrast. A JPEG's fainter grain is a level or two, and may as well be the scene's."""
_SLIGHT, _SURELY = (0.04, 0.07), 0.7
"""Of the contrast. Up to the first, that share of the flat blocks' power is noise; at the second, none."""
_AMPLY = (1.1, 1.4)
"""Nor is it noise if the scene would account for so many times that power."""
_PATTERN, _PATTERNS = 25, 12
"""How far a pattern stands above the frequencies around it, and the most dimensions that it fills."""
_TINY = 1e-12
_TOP = 0.7
"""The top of a spectrum begins at this share of its highest frequency, and the fine part at this share
of that."""
_CODED = (1.3, 2.0)
"""The contrasts between the grid's phases over which JPEG goes from unseen to sure."""
_CLIMB, _MOST_SCENE = 2.5, 8
"""How far noise may climb to the low ring; and the most scene, in the next blocks' surplus."""
_LEAST_TELLING, _PLAIN = 0.05, 0.6
"""The least weight of a frequency in ranking the blocks, and the rank up to which they are plain."""
_COARSE_FALL, _CAMERA_FALL, _GRAIN_FALL = 12, 8, 1.6
"""The fall from the middle ring that marks coarse grain, a camera's grain, and any grain."""
_GROWS = 1.2
"""The least ratio of the steps in bright blocks to those in dark, for noise that grows with light."""
_SPAN = (0.01, 0.99)
"""The quantiles of brightness that span the contrast."""


class _Spectra:
    """The blocks' DCT coefficients, as ``(block, channel, frequency)``."""

    def __init__(self, blocks: BlockSample) -> None:
        from scipy.fft import dctn

        sides = blocks.values.shape[2:]
        values = dctn(blocks.values, axes=range(2, blocks.values.ndim), norm="ortho")
        self.values = values.reshape(*values.shape[:2], -1)
        self.energy = np.einsum("bcf,bcf->bf", self.values, self.values)
        index = np.indices(sides).reshape(len(sides), -1)
        self.radius = np.linalg.norm(index.T / sides, axis=1) / 2
        self.ring = np.digitize(self.radius, _EDGES)
        self.top = self.radius >= min(_TOP * self.radius.max(), _EDGES[-3])
        self._half = index.sum(0) % 2

    def rings(self, power: Array) -> Array:
        """The mean in each ring, along the last axis. An empty ring takes after its neighbours."""
        counts = np.bincount(self.ring, minlength=len(_EDGES) + 1)
        some, every = np.flatnonzero(counts), np.arange(len(counts))
        means = (np.bincount(self.ring, row)[some] / counts[some] for row in np.atleast_2d(power))
        return np.reshape([np.interp(every, some, row) for row in means], (*power.shape[:-1], -1))

    def halves(self, weights: Array) -> Array:
        """Each block's weighted energy, in two interleaved halves of the frequencies."""
        split = (weights * (self._half == np.arange(2)[:, None])).astype(np.float32)
        # Not matmul: BLAS threads would go on spinning beside the kernels' own.
        return np.einsum("hf,bf->hb", split, self.energy)

    def ranked(self, weights: Array, low: float, high: float) -> Array:
        """The coefficients of the blocks between two ranks, scaled so that their squares add to a mean.

        Each half of the frequencies is chosen by the other, or the choice would favour low noise.
        """
        count = len(self.values)
        first = int(low * count)
        order = np.argsort(self.halves(weights))[
            :, first : max(int(high * count), first + min(_ENOUGH // 3, -(-count // 2)))
        ]
        return np.where(self._half, *self.values[order]) / math.sqrt(order.shape[1])

    def power(self, weights: Array, low: float, high: float) -> Array:
        """Of each channel at each frequency."""
        return np.sum(self.ranked(weights, low, high) ** 2, axis=0, dtype=float)

    def flat_and_mean(self) -> tuple[Array, Array]:
        """A first look at the power of the flat blocks and of all, at each frequency."""
        both = np.stack([self.power(self.radius, *_FLAT).sum(0), self.energy.mean(0)])
        return tuple(self.rings(both)[:, self.ring] + _TINY)

    def level(self, kept: Array, variance: Array) -> None:
        """Keep some blocks, each over its noise's relative size."""
        variance = variance[kept, None].astype(np.float32)
        self.energy = self.energy[kept] / variance
        self.values = self.values[kept] / np.sqrt(variance)[..., None]

    def take_out_patterns(self) -> None:
        """A weave is in the flattest blocks too. But it fills a few of their dimensions, and noise all."""
        flat = self.values[np.argsort(self.energy.sum(1))[: max(len(self.values) // 2, 1)]].sum(1)
        power = np.mean(flat**2, axis=0, dtype=float)
        usual = np.array([np.median(power[self.ring == ring]) for ring in np.unique(self.ring)])
        usual = usual[np.searchsorted(np.unique(self.ring), self.ring)] + _TINY
        is_fine = self.ring > _LOW
        if len(flat) < _ENOUGH or np.max(power / usual * is_fine) < _PATTERN:
            return
        sizes, shapes = np.linalg.eigh(np.einsum("bf,bg->fg", flat, flat, dtype=float) / len(flat))
        sizes, shapes = sizes[-_PATTERNS:], shapes.T[-_PATTERNS:]
        rest = self.rings(power - np.einsum("k,kf->f", sizes, shapes**2))[self.ring] + _TINY
        is_pattern = (sizes > _PATTERN * (shapes**2 * rest).sum(1)) & (
            (shapes**2 * is_fine).sum(1) > 0.5
        )
        shapes = shapes[is_pattern].astype(np.float32)
        amounts = np.einsum("bcf,kf->bck", self.values, shapes)
        self.values = self.values - np.einsum("bck,kf->bcf", amounts, shapes)
        self.energy = np.einsum("bcf,bcf->bf", self.values, self.values)

    def turn_to_components(self) -> Array:
        if self.values.shape[1] == 1:
            return np.ones((1, 1))
        flat = self.ranked(self.radius, *_FLAT)[..., self.ring >= min(_MIDDLE, self.ring.max())]
        components = np.linalg.eigh(np.einsum("bcf,bdf->cd", flat, flat, dtype=float))[1].T[::-1]
        self.values = np.einsum("dc,bcf->bdf", components.astype(np.float32), self.values)
        return components


def coded_share(blocks: BlockSample) -> tuple[float, float]:
    """How surely the flattest blocks show JPEG's grid, and up to which rank it shows."""
    if blocks.values.shape[2:] != (2 * JPEG_GRID,) * 2 or len(blocks) < _ENOUGH:
        return 0.0, 0.0
    grey, contrasts = blocks.values.sum(1), []
    steps = np.stack([(np.diff(grey, axis=a) ** 2).mean(3 - a) for a in (1, 2)])
    energy, phase = steps.sum((0, 2)) + _TINY, np.arange(steps.shape[-1]) % JPEG_GRID
    for tenth in np.array_split(np.argsort(energy), 10):
        means = (steps[:, tenth] / energy[tenth, None]).mean(1)
        by_phase = np.array([np.bincount(phase, row) / np.bincount(phase) for row in means])
        contrasts.append(np.min(by_phase.max(1) / (np.median(by_phase, 1) + _TINY)))
    shows = np.minimum.accumulate(np.interp(contrasts, _CODED, (0, 1)))
    return float(shows[0]), float(shows.mean())


def _credence(noise: float, least: float) -> float:
    return noise**2 / (noise**2 + max(least, 0) ** 2 + _TINY**2)


def _scene_in(flat: Array, busier: Array, scene: Array, middle: int) -> float:
    """How much of the scene's power the flat blocks hold, given the power of the next blocks.

    A scene's power climbs towards low frequencies, and that of noise is about level there. But
    if the next blocks are no busier, the flat ones hold noise alone, whatever its shape.
    """
    climb, slope = (p[_LOW] - _CLIMB * p[middle] for p in (flat - flat[-2:].min(), scene))
    low = slice(1, _MIDDLE + 1)
    most = _MOST_SCENE * np.maximum(busier - flat, 0)[low].sum() / (scene[low].sum() + _TINY)
    return float(np.clip(climb / max(slope, scene[_LOW] / 4, _TINY), 0, most))


def _shelves(power: Array) -> Array:
    """What is surely noise: a scene's power halves from ring to ring, and never stays level."""
    level = np.minimum(2 * power[:, 1:] - power[:, :-1], power[:, 1:])
    level = np.pad(level[:, _MIDDLE:-2], ((0, 0), (_MIDDLE + 1, 2))).clip(0)
    return np.minimum(np.maximum.accumulate(level[:, ::-1], axis=1)[:, ::-1], power)


def _spectrum(
    spectra: _Spectra, coded: tuple[float, float], contrast: float, factors: Callable[[], Array]
) -> tuple[Array, bool]:
    """Each component's power at each frequency, and whether it is all white."""
    rings, top = spectra.rings, spectra.top
    first, mean = spectra.flat_and_mean()
    telling = np.maximum(1 / first - 1 / mean, _LEAST_TELLING / mean) * (spectra.radius > 0)
    fine = spectra.radius >= _TOP * spectra.radius[top].min()
    if len(spectra.values) < _ENOUGH or len(top) < 64:
        white = spectra.power(fine, 0, _PLAIN)[:, top].mean(1)
        return np.repeat(white[:, None], len(top), 1), True

    measured = spectra.power(telling, *_FLAT)
    flat, typical = rings(measured), spectra.power(telling, *_TYPICAL).sum(0)
    total, busier = flat.sum(0), rings(spectra.power(telling, _FLAT[1], _PLAIN)[0])
    # Coarse grain, which is all but gone an octave higher, is level only further down.
    middle = _MIDDLE - (not coded[0] and total[_MIDDLE] > _COARSE_FALL * total[_MIDDLE + 2])
    detail = np.maximum(rings(np.mean(spectra.values**2, axis=0)) - flat, 0)
    # Blotches of colour climb as a scene does, so the noisiest component speaks for all.
    scenes = detail * _scene_in(flat[0], busier, detail[0], middle)
    scene, kept = scenes.sum(0) / (total + _TINY), np.clip(1 - scenes / (flat + _TINY), 0, 1)
    # A floor of white noise is level at the top of the spectrum, where a scene still falls.
    flattest = spectra.power(fine, *_FLATTEST)
    white = flattest[:, top].mean(1)
    fall = np.maximum(rings(flattest)[:, _MIDDLE + 2] - white, 0)
    white = np.maximum(white - min(scene[_MIDDLE], 1) * fall / 2, 0)
    white *= _credence(white.sum(), _LEFT_IN_FLAT * (typical[top].mean() - white.sum()))
    if len(flat) > 1 and coded[0] < 0.25 and total[_MIDDLE] > _CAMERA_FALL * total[-1]:
        # No colour photograph is free of grain, so what is slight in its plainest parts is mostly that.
        slightness = math.sqrt(total[_MIDDLE] / len(flat)) / (contrast + _TINY)
        surely = np.interp(scene[_MIDDLE], _AMPLY, (_SURELY, 0))
        kept = np.maximum(kept, np.interp(slightness, _SLIGHT, (surely, 0)))
    power = np.maximum(flat * kept, _shelves(flat))
    if coded[0]:
        # JPEG wipes the noise off the flattest blocks. It is whole in the others that show the grid.
        wider = rings(spectra.power(spectra.radius**2, 0, max(coded[1], _FLAT[1])))
        power += coded[0] * (wider - power)
    # Shading hides the lowest frequencies, so the noise is taken to be about level there.
    power[0, :middle] = power[0, :middle].clip(power[0, middle], 3 * power[0, middle])
    power[:, :_LOW] = power[:, _LOW, None]
    least = max(
        _LEFT_IN_FLAT * (rings(typical) - total)[_MIDDLE], coded[0] * (_FAINT * contrast) ** 2
    )
    uneven = factors() if total[_MIDDLE] > _GRAIN_FALL * flat[:, -1].sum() else np.ones(len(flat))
    power *= _credence(power[:, _MIDDLE] @ uneven, least)
    power = np.maximum(power, np.minimum(flat, white[:, None]))

    ratio = (power[:, _MIDDLE] + _TINY) / (white + _TINY)
    coloured = np.interp(np.abs(np.log(ratio)), (0.5, 1.0), (0, 1))[:, None]
    shape = np.where(spectra.ring > _LOW, measured / (flat[:, spectra.ring] + _TINY), 1)
    power *= uneven[:, None]
    spectrum = coloured * power[:, spectra.ring] * shape + (1 - coloured) * white[:, None]
    return spectrum, bool(flat.sum(0)[_LOW] < 3 * measured.sum(0)[top].mean())


def _none_in(blocks: BlockSample) -> NoiseModel:
    return NoiseModel(np.eye(blocks.values.shape[1]), np.zeros(blocks.values.shape[1:]))


def _grows_with_light(blocks: BlockSample) -> bool:
    """A quick look, which spares most pictures the longer ones."""
    if blocks.values.shape[1] > 1 or blocks.values.shape[-1] < 3:
        return False
    order, count = np.argsort(blocks.brightness), max(len(blocks) // 20, 1)
    dark, bright = (
        np.median(np.abs(np.diff(blocks.values[some], 2)).reshape(len(some), -1).mean(1))
        for some in (order[: 4 * count], order[-count:])
    )
    return bool(bright > _GROWS * dark)


def measure_noise(blocks: BlockSample) -> NoiseModel:
    if not blocks.values.any():
        return _none_in(blocks)
    if _grows_with_light(blocks):
        if photons := photon_noise(blocks):
            return photons
        if (logs := in_logarithms(blocks)) and (shares := _in_flat_blocks(logs)).std:
            return from_logarithms(shares, blocks)
    return _in_flat_blocks(blocks)


def _in_flat_blocks(blocks: BlockSample) -> NoiseModel:
    channels, *sides = blocks.values.shape[1:]
    spectra, coded, profile = _Spectra(blocks), coded_share(blocks), EVEN
    spectra.take_out_patterns()
    if coded[0] < 0.5:
        flat, mean = spectra.flat_and_mean()
        noisy = (spectra.radius * flat / mean) ** 2
        profile = fit_profile(blocks.brightness, spectra.halves(noisy))
    variance = profile.at(blocks.brightness)
    if profile is not EVEN:
        spectra.level(profile.witnesses, variance / variance.mean())
    components = spectra.turn_to_components()

    def uneven() -> Array:
        if profile is not EVEN or coded[0] >= 0.5:  # those are measured in typical blocks as it is
            return np.ones(channels)
        return unevenness(blocks, components) ** (1 - 2 * coded[0])

    contrast = np.ptp(np.quantile(blocks.brightness, _SPAN)) / blocks.scale
    spectrum, is_white = _spectrum(spectra, coded, contrast, uneven)
    if blocks.drawn and not is_white:  # strokes, and not sparse photons
        return _none_in(blocks)
    spectrum = spectrum.reshape(channels, *sides) * blocks.scale**2
    gain, offset = 0.0, profile.zero or 0.0
    if profile.zero is not None and blocks.brightness.mean() > offset:
        gain = float(spectrum.mean() / (blocks.brightness.mean() - offset))
    knots = np.stack([profile.brightness, profile.variance / variance.mean()])
    return NoiseModel(components, spectrum, gain, offset if gain else 0.0, knots)
