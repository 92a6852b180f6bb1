"""Fits the package's small networks: two hidden layers, by Adam, from a seed."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tvrestore.fitted.network import Network

Slopes = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Of the loss, from some examples' numbers and the network's answers to them."""


class Schedule(NamedTuple):
    members: int
    hidden: int
    steps: int
    batch: int
    decay: float
    jitter: float
    """Noise on a picture's measures, in their standard deviations, so that none is learnt by heart."""


def _fitted_layers(
    x: np.ndarray,
    outputs: int,
    slopes: Slopes,
    chances: np.ndarray,
    jitter: np.ndarray,
    schedule: Schedule,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    sizes = (x.shape[-1], schedule.hidden, schedule.hidden, outputs)
    layers = [
        np.float32(np.vstack([rng.normal(0, m**-0.5, (m, n)), np.zeros(n)]))
        for m, n in itertools.pairwise(sizes)
    ]
    layers[-1] /= 10
    moments = [np.zeros((2, *layer.shape), np.float32) for layer in layers]
    batches = rng.choice(len(x), (schedule.steps, schedule.batch), p=chances / chances.sum())
    for step, batch in enumerate(batches, 1):
        noise = jitter * rng.standard_normal((len(batch), 1, x.shape[-1]), np.float32)
        values = [(x[batch] + noise).reshape(-1, x.shape[-1])]
        for layer in layers:
            value = values[-1] @ layer[:-1] + layer[-1]
            values.append(value if layer is layers[-1] else np.maximum(value, 0, out=value))
        back = slopes(batch, values.pop().reshape(len(batch), -1, outputs))
        back = np.float32(back.reshape(-1, outputs) / len(batch))
        rate = 4e-3 * min(step / 50, 1) * (1 - step / schedule.steps)
        for layer, moment, value in zip(layers[::-1], moments[::-1], values[::-1], strict=True):
            slope = np.vstack([value.T @ back, back.sum(0)])
            back = back @ layer[:-1].T * (value > 0) if layer is not layers[0] else back
            moment[0] += 0.1 * (slope - moment[0])
            moment[1] += max(0.01, 1 / step) * (slope**2 - moment[1])
            layer -= rate * moment[0] / (np.sqrt(moment[1]) + 1e-8)
            layer[:-1] *= 1 - rate * schedule.decay
    return layers


def trained(
    names: Sequence[str],
    measures: np.ndarray,
    outputs: int,
    slopes: Slopes,
    chances: Sequence[float],
    schedule: Schedule,
) -> Network:
    """`measures` is ``(example, cell, measure)``, and `chances` say how often each example is drawn."""
    some = measures[:, :: -(-measures.shape[1] // 16)].reshape(-1, len(names))
    ends = np.float32(np.quantile(some, (0.001, 0.999), axis=0))
    mean, spread = some.mean(0), some.std(0) + np.float32(1e-3)
    x = (measures.clip(*ends) - mean) / spread
    jitter = np.float32(schedule.jitter) * (np.ptp(x, axis=1).max(0) == 0)
    members = [
        _fitted_layers(
            x, outputs, slopes, np.array(chances, float), jitter, schedule, np.random.default_rng(n)
        )
        for n in range(schedule.members)
    ]
    first, second, last = map(np.array, zip(*members, strict=True))
    first[:, :-1] /= spread[:, None]
    first[:, -1] -= mean @ first[:, :-1]
    return Network(np.array(names), ends, first, second, last)
