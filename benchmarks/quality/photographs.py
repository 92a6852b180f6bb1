"""What `restore` gains and loses on the part of the corpus that its models were not fitted on."""

import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import tvrestore as tvr
from benchmarks.fitting.examples import decibels, registered
from benchmarks.harness.common import REAL_DATA, arguments
from benchmarks.harness.tables import Tuning, headline, table
from benchmarks.scenes import corpus, drawn
from benchmarks.scenes.corpus import Case
from tvrestore.support.host import available_cpus

HARM, _RIM = 0.3, 20
"""The loss in dB from which a picture counts as harmed; and the pixels at its edge that are not scored."""


def outcome(case: Case) -> tuple[float, bool]:
    """The gain, each picture at its own best shift; and whether a blur was found."""
    warnings.simplefilter("ignore")
    truth, image, _ = corpus.shot(case)
    result = tvr.restore(image, channel_axis=-1, workers=1)
    inner, is_deblurred = (
        np.s_[_RIM:-_RIM, _RIM:-_RIM],
        bool(result.psf_grid or result.psf.size > 1),
    )
    may_have_moved = is_deblurred and case.kind in (*corpus.MISHAPS, corpus.REAL_PAIR)
    errors = (
        np.mean((one - (registered(truth, one) if may_have_moved else truth))[inner] ** 2)
        for one in (np.float32(image), result.image.clip(0, 255))
    )
    return float(decibels(*errors)), is_deblurred


def rows(data: Path, every: int) -> Iterator[list[Any]]:
    cases = [
        *corpus.simulated(data, True, 2),
        *(Case(corpus.SOFT_GROUND, path) for path in corpus.scenes(data, True)[::4]),
        *corpus.real_pairs(data, True),
        *corpus.real_noise(data, True),
        *corpus.not_photographs(data, True, 4),
    ][::every]
    found: dict[str, list[tuple[float, bool]]] = {}
    with ProcessPoolExecutor(available_cpus()) as pool:
        for case, one in zip(cases, pool.map(outcome, cases), strict=True):
            found.setdefault("no photograph" if case.kind in drawn.KINDS else case.kind, []).append(
                one
            )
    for kind, own in found.items():
        gains, deblurred = np.transpose(own)
        figures = (f"{figure:.2f}" for figure in (gains.mean(), gains.min()))
        yield [kind, len(own), int(deblurred.sum()), *figures, int(np.sum(gains < -HARM))]
    blurred = [gain for kind in corpus.MISHAPS for gain, _ in found.get(kind, ())]
    headline("simulated gain", f"{np.mean(blurred):.1f}")


if __name__ == "__main__":
    given = arguments(__doc__, data=REAL_DATA | {"required": True})
    header = [
        "kind",
        "pictures",
        "blur found",
        "mean gain, dB",
        "least gain, dB",
        "lose over 0.3 dB",
    ]
    table(
        "Everyday photographs", header, rows(given.data, 61 if given.quick else 1), Tuning.UNFITTED
    )
