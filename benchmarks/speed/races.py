"""What a proof costs, what the preconditioner gains, and what measuring adds to a race."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from skimage import transform

import tvrestore as tvr
from benchmarks.harness.common import (
    arguments,
    cropped_blur,
    median_seconds,
    photograph,
    timed,
)
from benchmarks.harness.tables import Tuning, table

PAPER = tvr.psf.gaussian(4, 9), 1e-3, 5e-5
"""Its PSF, noise and weight."""
BLURS = {
    "the paper's": PAPER,
    "streak of 17": (tvr.psf.motion(17, 70), 0.005, "auto"),
    "disk of 7": (tvr.psf.disk(7), 0.02, "auto"),
}
PICTURES = ("gravel", "grass", "cell", "hubble_deep_field", "retina")
"""The first three had no say in the constants."""


def proofs(side: int, rounds: int) -> Iterator[list[Any]]:
    for label, (psf, noise, weight) in BLURS.items():
        cells = []
        for boundary in ("unknown", "reflect", "periodic"):
            ratios = []
            for name in PICTURES:
                scene = photograph(name)
                scene = scene[tuple(slice((n - side) // 2, (n + side) // 2) for n in scene.shape)]
                if boundary == "unknown":
                    scene = np.pad(scene, np.transpose([np.array(psf.shape) // 2] * 2), "symmetric")
                    image = cropped_blur(scene, psf, noise)[1]
                else:
                    image = tvr.degrade(scene, psf, noise, boundary=boundary, rng=0)
                call = functools.partial(
                    tvr.deblur, image, psf, weight, boundary=boundary, mask="none"
                )
                calls = {"usual": call, "proved": functools.partial(call, certify=True)}
                seconds = median_seconds(calls, rounds)
                ratios.append(seconds["proved"] / seconds["usual"])
            cells.append(f"{min(ratios):.1f} to {max(ratios):.1f}")
        yield [label, *cells]


def papers_picture(shape: tuple[int, int]) -> np.ndarray:
    return transform.resize(photograph("coffee", colour=True), shape).astype(np.float32)


def preconditioned(shape: tuple[int, int], patience: float) -> Iterator[list[Any]]:
    (psf, noise, weight), step, sharp = PAPER, 2 - 1e-7, papers_picture(shape)
    methods = [
        tvr.ProximalAMA(step, sigma=1 / (8.00001 * step)),
        tvr.ProximalAMA(precondition=True),
        tvr.ProximalAMA(1.0, relaxation=1.49, precondition=True),
        "fista",
        "admm",
    ]
    for boundary in ("reflect", "unknown"):
        image = tvr.degrade(sharp, psf, noise, channel_axis=-1, rng=0)
        image = image[4:-4, 4:-4] if boundary == "unknown" else image
        budget = {"tol": 1e-3, "max_time": patience, "boundary": boundary, "channel_axis": -1}
        rows = tvr.compare(image, psf, weight, methods=methods, **budget).rows
        over = ["over " * (row["near_time"] is None) for row in rows]
        cells = (
            f"{o}{r['iteration']} in {r['time']:.3g} s" for o, r in zip(over, rows, strict=True)
        )
        yield [boundary, *cells, f"{over[0]}{rows[0]['time'] / rows[1]['time']:.0f}"]


def measuring(shapes: list[tuple[int, int]], steps: int) -> Iterator[list[Any]]:
    """All of a call with a reference and a known optimum, less its steps."""
    psf, noise, weight = PAPER
    for shape, boundary in itertools.product(shapes, ("reflect", "unknown")):
        sharp = papers_picture(shape)
        sharp = sharp.mean(-1) if shape[0] == shape[1] else sharp
        keywords = {"channel_axis": -1 if sharp.ndim == 3 else None, "boundary": boundary}
        image, shares = tvr.degrade(sharp, psf, noise, **keywords, rng=0), []
        for method in ("proximal-ama", "ama", "admm"):
            given = {"methods": [method], "reference": sharp, "optimum": 1.0, "max_iter": steps}
            runs = [timed(tvr.compare, image, psf, weight, **given, **keywords) for _ in range(3)]
            shares.append(np.median([all_ / race.rows[0]["time"] - 1 for race, all_ in runs]))
        yield ["×".join(map(str, sharp.shape)), boundary, *(f"{share:.2f}" for share in shares)]


if __name__ == "__main__":
    given = arguments(__doc__, only={"choices": ("proofs", "preconditioned", "measuring")})
    paper = (40, 60) if given.quick else (600, 903)
    if given.only in (None, "proofs"):
        rows = proofs(*((32, 1) if given.quick else (512, 5)))
        header = ["blur", "unknown", "reflect", "periodic"]
        table("The time with a proof, over that without", header, rows, Tuning.ALIKE)
    if given.only in (None, "preconditioned"):
        header = [
            "boundary",
            "as printed",
            "preconditioned",
            "relaxed too",
            "FISTA",
            "ADMM",
            "first over second",
        ]
        rows = preconditioned(paper, 0.05 if given.quick else 120)
        table("Steps to 1e-3 in the paper's setting", header, rows, Tuning.ALIKE)
    if given.only in (None, "measuring"):
        rows = measuring(*(([paper], 3) if given.quick else ([(128, 128), (512, 512), paper], 200)))
        header = ["picture", "boundary", "Proximal AMA", "AMA", "ADMM"]
        table("The time for measuring, over that of the steps", header, rows, Tuning.NONE)
