"""Tables 1 and 2 of Pong, on random instances made by the paper's recipe."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import tvrestore as tvr
from benchmarks.harness.common import arguments
from benchmarks.harness.tables import Tuning, table
from tvrestore import toolkit

# Printed: PPG's iterations, MFBS's, and the objective.
TABLE_1 = {
    (100, 0.05): (123, 108, 6.073), (100, 0.1): (82, 299, 7.419), (100, 0.5): (58, 97, 11.80),
    (200, 0.05): (41, 191, 10.14), (200, 0.1): (100, 177, 12.88), (200, 0.5): (51, 93, 17.56),
    (300, 0.05): (30, 224, 12.59), (300, 0.1): (156, 95, 17.68), (300, 0.5): (53, 111, 22.53),
}  # fmt: skip
TABLE_2 = {
    (10000, 1e-4): (6450, 116.7), (10000, 3e-4): (2400, 156.0), (10000, 5e-4): (1500, 167.0),
    (20000, 1e-4): (5700, 126.2), (20000, 3e-4): (2950, 149.1), (20000, 5e-4): (1600, 163.1),
    (30000, 1e-4): (8150, 114.4), (30000, 3e-4): (2900, 150.4), (30000, 5e-4): (1850, 165.2),
}  # fmt: skip


def covariances(count: int, rng: np.random.Generator, length: int = 1000) -> np.ndarray:
    """Of the noisy output of a random linear system with ten states and ten outputs."""
    a, b, c = (m / np.linalg.norm(m, 2) for m in rng.standard_normal((3, 10, 10)))
    state, outputs = rng.standard_normal(10), np.empty((length, 10))
    for t, shock in enumerate(rng.standard_normal((length, 10))):
        outputs[t], state = c @ state + shock, a @ state + b @ shock
    outputs += 0.05 * rng.standard_normal(outputs.shape)
    return np.array([outputs[i:].T @ outputs[: length - i] / length for i in range(count)])


def labelled_samples(
    count: int, features: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    samples, true = rng.standard_normal((count, features)), np.zeros(features)
    samples /= np.linalg.norm(samples, axis=0)
    for start, stop, size in ((0, 20, 20), (40, 41, 30), (70, 85, 10), (120, 125, 20)):
        true[start:stop] = size * rng.standard_normal()
    return samples, np.sign(samples @ true + rng.random())


def beside(
    found: Sequence[Sequence[float]], printed: Sequence[float], shrink: int
) -> Iterator[str]:
    """The paper's figures say nothing of a smaller instance."""
    for mean, known in zip(np.mean(found, axis=0), printed, strict=True):
        yield f"{mean:.4g}" + f" ({known:g})" * (shrink == 1)


def realization(sizes: int, instances: int, shrink: int) -> Iterator[list[Any]]:
    for (count, weight), printed in list(TABLE_1.items())[: 3 * sizes]:
        found = []
        for seed in range(instances):
            measured = covariances(count // shrink, np.random.default_rng(seed))
            problem = toolkit.SystemRealization(measured, 21 // shrink, weight)
            solvers = tvr.PPG(1.0 if weight == 0.05 else 0.05), tvr.MFBS(0.95)
            ppg, mfbs = (toolkit.solve(problem, solver, tol=1e-4) for solver in solvers)
            found.append((ppg.iterations, mfbs.iterations, ppg.objective))
        yield [count // shrink, weight, *beside(found, printed, shrink)]


def fused_lasso(sizes: int, instances: int, shrink: int) -> Iterator[list[Any]]:
    for (size, alpha), printed in list(TABLE_2.items())[: 3 * sizes]:
        found, mfbs_ends = [], "not run"
        for seed in range(instances):
            samples, labels = labelled_samples(
                250 // shrink, size // shrink - 1, np.random.default_rng(seed)
            )
            problem = toolkit.FusedLasso(samples, labels, 250 * alpha, 25000 * alpha)
            ppg = toolkit.solve(problem, tvr.PPG(1.95 / problem.terms[0].lipschitz), tol=1e-4)
            found.append((ppg.iterations, ppg.objective))
            if seed == 0 and alpha == 1e-4:
                mfbs = toolkit.solve(problem, "mfbs", tol=0, max_iter=20000 // shrink**2)
                mfbs_ends = mfbs.objective / ppg.objective - 1
        yield [size // shrink, alpha, *beside(found, printed, shrink), mfbs_ends]


if __name__ == "__main__":
    given = arguments(
        __doc__,
        sizes={"type": int, "default": 1, "choices": (1, 2, 3), "help": "how many of the paper's"},
        instances={"type": int, "default": 10},
    )
    scope = (1, 1, 10) if given.quick else (given.sizes, given.instances, 1)
    print("The recipe at a tenth of the size" if given.quick else "Printed figures are in brackets")
    header = ["k", "λ", "PPG, steps", "MFBS, steps", "objective"]
    table("PPG's Table 1", header, realization(*scope), Tuning.NONE)
    excess = f"MFBS's excess after {20000 // scope[2] ** 2} steps"
    table(
        "PPG's Table 2",
        ["n", "α", "PPG, steps", "objective", excess],
        fused_lasso(*scope),
        Tuning.NONE,
    )
