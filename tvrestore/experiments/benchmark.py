"""Simulated blur and noise, restored by several methods and scored."""

from __future__ import annotations

import importlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tvrestore import __version__
from tvrestore.experiments.contestants import Contestant
from tvrestore.experiments.labels import labelled
from tvrestore.experiments.materials import Sharp, named_psfs, sharp_pictures
from tvrestore.experiments.scenarios import Noise, Scenario, classical_scenarios
from tvrestore.experiments.table import Row, Table
from tvrestore.io.values import converted
from tvrestore.model.model import BOUNDARIES
from tvrestore.planning.request import as_text
from tvrestore.running.measures import decibels
from tvrestore.support.arrays import Array
from tvrestore.support.checks import require_choice, require_count
from tvrestore.support.progress import progress_bar

_BLURS, _NOISE = ("gaussian:2", "disk:9", "motion:15,30"), 0.01
_METRICS = "PSNR is over all channels, unclipped; SSIM has Wang's Gaussian window of 1.5 pixels"
_WINDOW, _SHOWN = 11, 256
"""In pixels: SSIM's window, and the part of a picture that is kept for the sheet."""


class _Scores:
    def __init__(self, sharp: Array, degraded: Array, crop: int) -> None:
        self._part = tuple(slice(crop, n - crop) for n in sharp.shape[:2])
        self.sharp = sharp[self._part].astype(float)
        self.before = self.psnr(degraded)

    def psnr(self, image: Array) -> float:
        return decibels(1.0, float(np.mean((image[self._part] - self.sharp) ** 2)))

    def __call__(self, image: Array) -> Row:
        from skimage.metrics import structural_similarity

        ssim = structural_similarity(
            self.sharp,
            image[self._part].astype(float),
            data_range=1.0,
            channel_axis=-1 if image.ndim == 3 else None,
            gaussian_weights=True,
            sigma=1.5,
            use_sample_covariance=False,
        )
        psnr = self.psnr(image)
        isnr = 0.0 if psnr == self.before else psnr - self.before
        return {"isnr": isnr, "psnr": psnr, "ssim": float(ssim)}


def _middle(image: Array) -> Array:
    part = tuple(slice(start := max(n - _SHOWN, 0) // 2, start + _SHOWN) for n in image.shape[:2])
    return converted(np.atleast_3d(image[part]), np.uint8, 255)[0]


def _cases(
    pictures: list[Sharp], psfs: Any, noise_stds: Any, paired: bool
) -> list[tuple[Sharp, Scenario]]:
    if isinstance(psfs, str) and psfs == "classical":
        if noise_stds is not None or paired:
            raise ValueError("the classical scenarios have their own noise, and are not paired")
        return list(itertools.product(pictures, classical_scenarios()))
    blurs = named_psfs(_BLURS if psfs is None else psfs)
    given: Any = _NOISE if noise_stds is None else noise_stds
    noises = list(dict.fromkeys(map(Noise.of, given if np.ndim(given) else [given])))
    if not noises:
        raise ValueError("noise_stds is empty; give 0 for no noise")
    if paired and len(blurs) != len(pictures):
        raise ValueError(
            f"paired takes a PSF for each picture, but there are {len(blurs)} for {len(pictures)}"
        )
    pairs = zip(pictures, blurs, strict=True) if paired else itertools.product(pictures, blurs)
    return [(picture, Scenario(*blur, noise)) for picture, blur in pairs for noise in noises]


def _require_fit(picture: Sharp, scenario: Scenario, boundary: str, crop: int) -> None:
    values, psf = picture.values, scenario.psf
    if min(values[scenario.frame(values, boundary)].shape[:2]) < 2 * crop + _WINDOW:
        raise ValueError(
            f"{picture.name}, of shape {values.shape}, is too small for the blur {scenario.blur}"
            + f" and crop={crop}" * bool(crop)
            + f": SSIM needs {_WINDOW} pixels a side"
        )
    if psf is not None and psf.ndim > values.ndim:
        raise ValueError(f"the blur {scenario.blur} is in colour, but {picture.name} is grey")


def _runs(
    picture: Sharp, scenario: Scenario, repeat: int, methods: list[Contestant], protocol: Row
) -> Iterator[tuple[Row, list[tuple[str, Array]]]]:
    """Each method's row, with what it adds to the sheet."""
    case = scenario.simulate(picture.values, protocol["boundary"], protocol["seed"], repeat)
    scores = _Scores(case.sharp, case.image, protocol["crop"])
    degraded = f"{scenario.blur}, {scenario.noise.name}: {scores.before:.2f} dB"
    panels = [(picture.name, case.sharp), (degraded, case.image)]
    for method in methods:
        attempt = method(case, scenario.psf, scores.psnr)
        row = {
            "image": picture.name,
            "blur": scenario.blur,
            "noise_std": case.noise_std,
            "method": method.label or attempt.solver,
            **scores(attempt.image),
            **{k: getattr(attempt, k) for k in ("weight", "iterations", "converged", "seconds")},
            "noise": scenario.noise.name,
            "repeat": repeat,
            "psnr_before": scores.before,
            "scored": "x".join(map(str, scores.sharp.shape)),
            "white": picture.white,
            "pixels": as_text(picture.values),
            "psf": as_text(scenario.psf),
            **{name: getattr(method, name) for name in ("tuning", "tv", "settings")},
            "solver": attempt.solver,
            "backend": attempt.backend,
        }
        panels.append((f"{row['method']}: {row['psnr']:.2f} dB", attempt.image))
        yield row | protocol, [] if repeat else [(text, _middle(one)) for text, one in panels]
        panels = []


def benchmark(
    images: Any = None,
    psfs: Any = None,
    noise_stds: Any = None,
    *,
    methods: Sequence[Any] | Mapping[str, Any] | None = None,
    weight: float | str = "auto",
    repeats: int = 1,
    boundary: str | None = None,
    crop: int = 0,
    seed: int = 0,
    white: float | None = None,
    paired: bool = False,
    progress: bool = False,
    **keywords: Any,
) -> Table:
    """Blur sharp pictures, add noise, restore them, and score each method.

    Parameters
    ----------
    images
        Arrays, files or folders, in a list or in a dict by name; by default six bundled pictures.
        A stack or a MATLAB cell array stands for its pictures.
    psfs
        The same, or texts such as "disk:9", or None in a list for no blur. "classical" is the six
        scenarios of Danielyan, Katkovnik and Egiazarian, with their noise.
    noise_stds
        Each is on a scale where white is 1, such as 0.01, the default; or "2.55/255"; or "40dB",
        under the blurred picture's variance.
    methods
        A list, or a dict by label. Each is a solver as in `compare`, a dict of keywords for `deblur`,
        "wiener", "richardson-lucy", or your ``f(image, psf, noise_std)``, which may take a `weight`.
    weight
        "auto", a number, or "best", which searches by the sharp picture. A method's dict may differ.
    repeats, seed
        How often each case is run, with other noise; and the seed of that.
    boundary
        By default "unknown", which cuts half the PSF's width from each side of the picture. The
        classical scenarios take "periodic".
    crop
        A border, in pixels, that the scores leave out.
    white
        Of the pictures. It is asked for if their values do not suit their type.
    paired
        Give the first picture only the first PSF, and so on.
    progress
        Show a bar on standard error.
    **keywords
        For `deblur`.

    Examples
    --------
    >>> import numpy as np, tvrestore as tvr
    >>> square = np.pad(np.ones((20, 20)), 10)
    >>> table = tvr.benchmark([square], ["disk:5"], [0.01], methods=["admm", "wiener"])
    >>> table.rows[0]["isnr"] > table.rows[1]["isnr"] > 0
    True
    """
    if "method" in keywords or isinstance(methods, str) or (methods is not None and not methods):
        raise TypeError("benchmark takes methods, a list or a dict of them")
    is_classical = isinstance(psfs, str) and psfs == "classical"
    boundary = boundary or ("periodic" if is_classical else "unknown")
    require_choice("boundary", boundary, BOUNDARIES)
    repeats = require_count("repeats", repeats)
    crop, seed = require_count("crop", crop, least=0), require_count("seed", seed, least=0)
    common = keywords | {"weight": weight, "boundary": boundary}
    named = {"": "auto"} if methods is None else labelled(methods)
    contestants = [Contestant(label, method, common) for label, method in named.items()]
    cases = _cases(sharp_pictures(images, white), psfs, noise_stds, paired)
    for case in cases:
        _require_fit(*case, boundary, crop)
    protocol = {"boundary": boundary, "crop": crop, "seed": seed, "metrics": _METRICS}
    protocol["tvrestore"] = __version__
    importlib.import_module("scipy.optimize")  # now, and not on a method's clock
    rows, pictures = list[Row](), []
    with progress_bar(progress, "benchmark") as show:
        for case in cases:
            pictures.append(panels := list[tuple[str, Array]]())
            for repeat in range(repeats):
                for row, more in _runs(*case, repeat, contestants, protocol):
                    rows.append(row)
                    panels += more
                    show(len(rows), len(rows) / (len(cases) * repeats * len(contestants)))
    return Table(rows, _pictures=pictures)
