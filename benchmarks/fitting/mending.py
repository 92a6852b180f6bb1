"""Fits the networks that mend a PSF. They are taught on their own mistakes, in rounds."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import fft

from benchmarks.fitting.taps import Missed, missed
from benchmarks.scenes import corpus
from tvrestore.fitted.convolutional import STRIDES, Layers, answer, neighbours
from tvrestore.operators.kernel import Kernel, fast_size
from tvrestore.support.host import available_cpus
from tvrestore.tuning.ladder import vertex

ROUNDS = ((900, 2500), (1100, 4500), (1300, 6500), (1400, 12000))
"""The new pictures and the steps of each."""
_MEMBERS, _HIDDEN, _BATCH, _RATE, _DECAY = 2, 28, 6, 1e-3, 0.05
_LINEAR = 0.3
"""The share of the loss that is its convex likeness. That shows the way where the taps are far off."""


def loss_of(taps: np.ndarray, truth: np.ndarray) -> tuple[float, np.ndarray]:
    """The log of a Wiener filter's error on a usual scene, at the best shift; and its slope by the taps."""
    space = tuple(fast_size(max(sizes) + 20) for sizes in zip(taps.shape, truth.shape, strict=True))
    own, true = (
        fft.rfft2(Kernel(one[None]).wrapped(space, np.float32)[0]) for one in (taps, truth)
    )
    down, across = np.float32(fft.fftfreq(space[0]))[:, None], np.float32(fft.rfftfreq(space[1]))
    square, gain = down**2 + across**2, abs(true) ** 2
    scene, noise = (
        (square + 2e-4) ** -1.15 * np.exp(-6 * square),
        0.002 + 0.12 * square * np.exp(6 * square),
    )
    counted, stakes = (
        np.where(across > 0, scene, scene / 2),
        (gain + noise) / (gain + 2 * noise) ** 2,
    )
    shifts = fft.irfft2(scene * stakes * own * true.conj(), space)
    row, column = np.unravel_index(shifts.argmax(), space)
    for line, at, along in ((shifts[:, column], row, down), (shifts[row], column, across)):
        shift = at + vertex(*(-line.take([at - 1, at, at + 1], mode="wrap")).tolist())
        true = true * np.exp(-2j * np.pi * along * np.float32(shift))
    total = abs(own) ** 2 + noise
    left = own.conj() * true / total - 1
    linear = stakes * abs(own - true) ** 2 + noise / (gain + noise) / 2
    exact = abs(left) ** 2 + noise / 2 * abs(own / total) ** 2
    error = np.sum(counted * (_LINEAR * linear + (1 - _LINEAR) * exact))
    slope = (
        left.conj() * true * noise
        - left * own**2 * true.conj()
        + noise * own * (noise / total - 0.5)
    )
    slope = scene * (_LINEAR * stakes * (own - true) + (1 - _LINEAR) * slope / total**2)
    lags = np.ix_(*(np.arange(n) - n // 2 for n in taps.shape))
    return float(np.log(error)), fft.irfft2(slope, space)[lags] * np.prod(space) / error


def _slope_by_answer(answers: np.ndarray, given: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """A tap that is just below 0 feels a pull upwards, or it would be lost for good."""
    raw = given + answers
    total = raw.clip(0).sum() + 1e-6
    slope = loss_of(taps := raw.clip(0) / total, truth)[1]
    slope = (slope - np.sum(slope * taps)) / total
    slope = np.where(
        raw > 0, slope, 0.2 * (raw < -0.01) * slope.clip(None, 0) * np.exp(10 * raw.clip(None, 0))
    )
    keeping_scale = (raw > 0) * 0.02 * np.log(total / given.sum()) / total
    return np.float32(slope / max(np.linalg.norm(slope), 1) + keeping_scale)


def backwards(layers: Layers, kept: list[np.ndarray], slope: np.ndarray) -> Iterator[np.ndarray]:
    """The slope by each layer, the last first."""
    slope = slope[..., None]
    for n in reversed(range(len(layers))):
        x, seen = kept[2 * n : 2 * n + 2]
        yield seen.T @ slope.reshape(len(seen), -1)
        if n:
            turned = layers[n][:-1].reshape(9, x.shape[-1], -1)[::-1].swapaxes(1, 2)
            back = neighbours(slope, STRIDES[n])[:, :-1] @ turned.reshape(-1, x.shape[-1])
            slope = back.reshape(x.shape) * (x > 0) + (slope if n < len(layers) - 1 else 0)


def fresh(inputs: int, rng: np.random.Generator) -> Layers:
    sizes = itertools.pairwise([inputs, *[_HIDDEN] * (len(STRIDES) - 1), 1])
    scales = [1, *[0.5] * (len(STRIDES) - 2), 0.025]
    return [
        np.float32(rng.normal(0, scale / (9 * m) ** 0.5, (9 * m + 1, n)))
        for (m, n), scale in zip(sizes, scales, strict=True)
    ]


def _evened(move: np.ndarray) -> np.ndarray:
    """With all singular values alike, which learns about twice as fast as Adam's own step."""
    if move.shape[1] == 1:
        return move
    squares, ways = np.linalg.eigh(move.T @ move)
    return (
        move
        @ (ways / np.sqrt(squares.clip(0) + 1e-3 * squares[-1] + 1e-20) @ ways.T)
        * (len(move) ** 0.5 / 4)
    )


def _taught(some: Sequence[Missed], steps: int, layers: Layers | None, seed: int) -> Layers:
    rng = np.random.default_rng([seed, steps])
    layers = layers or fresh(some[0].clues.shape[-1], rng)
    moments = [np.zeros((2, *layer.shape), np.float32) for layer in layers]
    chances = np.array([one.clues.size**-0.3 for one in some])  # large ones take long
    for step, batch in enumerate(
        rng.choice(len(some), (steps, _BATCH), p=chances / chances.sum()), 1
    ):
        slopes = []
        for number, turn in zip(batch, rng.integers(8, size=_BATCH), strict=True):
            truth, clues = (
                np.float32(np.rot90(one, turn)[:: 1 if turn < 4 else -1]) for one in some[number]
            )
            answers = answer(layers, clues, kept := [])
            slopes.append(
                [*backwards(layers, kept, _slope_by_answer(answers, clues[..., 0], truth))]
            )
        rate = _RATE * min(step / 100, 1) * (1 - step / steps)
        for layer, moment, slope in zip(
            layers[::-1], moments[::-1], map(sum, zip(*slopes, strict=True)), strict=True
        ):
            moment[0] += 0.05 * (slope - moment[0])
            moment[1] += max(0.01, 1 / step) * (slope**2 - moment[1])
            move = _evened((0.95 * moment[0] + 0.05 * slope) / (np.sqrt(moment[1]) + 1e-8))
            layer -= rate * (move + _DECAY * layer)
    return layers


def rounds(data: Path, every: int = 1) -> Iterator[list[Layers]]:
    """The networks after each."""
    paths, seeds, some, networks = corpus.scenes(data, False), itertools.count(), [], []
    for pictures, steps in ROUNDS:
        print(f"mending: {pictures // every} pictures", flush=True)
        own = list(itertools.islice(seeds, max(pictures // every, 1)))
        tasks = ((paths[n % len(paths)], n, networks[n % _MEMBERS :][:1]) for n in own)
        with ProcessPoolExecutor(available_cpus()) as pool:
            some += itertools.chain(*pool.map(missed, *zip(*tasks, strict=True), chunksize=8))
            teach = functools.partial(_taught, some, max(steps // every, 1))
            networks = list(pool.map(teach, networks or [None] * _MEMBERS, range(_MEMBERS)))
        yield networks
