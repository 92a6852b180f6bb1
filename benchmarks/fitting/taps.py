"""Examples for mending a PSF: a known blur, and the clues under PSFs that miss it as a search does."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

import tvrestore as tvr
from benchmarks.fitting.examples import observed
from benchmarks.scenes import camera, corpus, drawn
from benchmarks.scenes.camera import Random, between
from tvrestore import backends
from tvrestore.blind.free_form import FreeForm, Style
from tvrestore.blind.mending import SPARE, WIDEST, next_taps, witness_for
from tvrestore.blind.search import FROM_A_POINT
from tvrestore.estimation.luminance import Luminance
from tvrestore.estimation.taps import SHARP, centred, longest_way, pruned, widths, within
from tvrestore.fitted.convolutional import Layers

_SHARES = {
    "none": 0.13,
    "streak": 0.07,
    "disk": 0.05,
    "gaussian": 0.02,
    "soft shake": 0.06,
    "shake": 0.67,
}


class Missed(NamedTuple):
    truth: np.ndarray
    clues: np.ndarray


def _psf(rng: Random) -> np.ndarray:
    """Some pictures are sharp, so that a false PSF shrinks to a dot."""
    kind = rng.choice(list(_SHARES), p=list(_SHARES.values()))
    if kind == "streak":
        return tvr.psf.motion(between(rng, 3, 40), rng.uniform(0, 180))
    if "shake" not in kind:
        disk, soft = tvr.psf.disk(between(rng, 2.5, 16)), tvr.psf.gaussian(between(rng, 0.7, 2.5))
        return {"disk": disk, "gaussian": soft}.get(kind, SHARP)
    taps = camera.shake(rng, between(rng, 3.5, 52), least_steady=0.02)
    if kind == "soft shake":
        taps = ndimage.convolve(np.pad(taps, 4), tvr.psf.disk(rng.uniform(2, 5)))
    return centred(pruned(taps, 0.004))


def _warped(psf: np.ndarray, degrees: float, factor: float) -> np.ndarray:
    turned = ndimage.rotate(np.pad(psf, 4), degrees, order=1)
    return centred(ndimage.zoom(turned, factor, order=1))


def _scene(path: Path, least: int, rng: Random) -> np.ndarray:
    scene, chance = corpus.read(path), rng.random()
    if chance < 0.05:
        page = np.atleast_3d(drawn.KINDS["screenshot"](scene, rng))
        scene = np.broadcast_to(page, (*page.shape[:2], 3))
    elif chance < 0.35:
        scene = drawn.resized(scene, between(rng, 0.62, 1.4), Image.Resampling.LANCZOS)
    sides = np.minimum(np.maximum(rng.integers(190, 352, 2), least), scene.shape[:2])
    starts = rng.integers(scene.shape[:2] - sides + 1)
    scene = np.float32(scene[*map(slice, starts, starts + sides)]).clip(0)
    return camera.smoothed(scene, rng.uniform(0.4, 0.9)) if chance > 0.86 else scene


def _taken(path: Path, psf: np.ndarray, rng: Random) -> np.ndarray:
    scene = _scene(path, 5 * max(psf.shape), rng)
    if rng.random() < 0.22:
        image = np.float32(rng.normal(camera.blurred(scene, psf), between(rng, 0.4, 5)))[
            16:-16, 16:-16
        ]
        return camera.saved(image / 255, rng) if rng.random() < 0.3 else image
    light, chance = camera.light_of(scene), rng.random()
    light = camera.with_soft_ground(light, rng) if rng.random() < 0.12 else light
    light = camera.with_lamps(light, rng) if chance < 0.12 else light * max(10 * chance - 7.5, 1)
    psfs, place = [psf], 0
    if psf.size > 1 and rng.random() < 0.2:  # it varies a little, as a real one does
        degrees, change = rng.normal(0, 6), rng.uniform(0.05, 0.3)
        psfs = [_warped(psf, -degrees, 1 - change), psf, _warped(psf, degrees, 1 + change)]
        place = 2 * camera.nearness(rng, light.shape[:2])
    seen = sum(
        np.float32(np.maximum(1 - abs(place - n), 0)) * camera.blurred(light, one)
        for n, one in enumerate(psfs)
    )
    grains = corpus.grains_of(path.parents[2], False)
    return camera.photographed(light, seen, between(rng, 300, 20000), grains, rng)[1]


def _spoilt(psf: np.ndarray, rng: Random) -> np.ndarray:
    if psf.size == 1:
        return within(_psf(rng), 7)
    taps = np.pad(_warped(psf, rng.normal(0, 7), rng.uniform(0.7, 1.2)), 3)
    field = ndimage.gaussian_filter(rng.standard_normal(taps.shape), between(rng, 0.7, 5))
    taps = ndimage.gaussian_filter(
        taps * np.exp(rng.random() * field / field.std()), between(rng, 0.2, 1.5)
    )
    return pruned(taps ** rng.uniform(0.8, 2), rng.uniform(0.02, 0.3))


def _simple(psf: np.ndarray, rng: Random) -> np.ndarray:
    """The streak or the disk that a spectrum might be taken for."""
    if psf.size == 1:
        psf = tvr.psf.motion(between(rng, 2, 12), rng.choice([0, 90, rng.uniform(0, 180)]))
    length, (down, across) = longest_way(psf)
    if length < 4 and rng.random() < 0.35:
        return tvr.psf.disk(max(3.5 * widths(psf).mean(), 2))
    degrees = np.degrees(np.arctan2(-down, across)) + rng.normal(0, 7)
    return tvr.psf.motion(max(3.4 * length * rng.uniform(0.6, 1.2), 1.5), degrees)


def missed(path: Path, seed: int, networks: Sequence[Layers]) -> list[Missed]:
    """From a few starts, and from where the networks so far go next."""
    rng, backend = np.random.default_rng(seed), backends.select("auto", 1, np.zeros(1))
    image = _taken(path, psf := _psf(rng), rng)
    picture = Luminance(
        observed(image), tuple(np.quantile(image[::3, ::3], (0.001, 0.999)).tolist())
    )
    free, start = FreeForm(picture, max(min(picture.space) // 5, 16), backend), _spoilt(psf, rng)
    if (chance := rng.random()) < 0.35:
        start = pruned(free.from_a_point(FROM_A_POINT[rng.integers(2)]).psf, rng.uniform(0.03, 0.2))
    elif chance < 0.6:
        style = Style(between(rng, 2e-4, 3e-3), 0.03, rounds=4)
        start = free.from_a_seed(centred(start), rng.choice([30, 60]), 1, style).psf
    starts = [
        start,
        *[_simple(psf, rng)] * (rng.random() < 0.6),
        *[_spoilt(psf, rng)] * (not networks),
    ]
    found = []
    for taps in (within(centred(one), WIDEST // 2) for one in starts):
        witness = witness_for(picture, taps, backend)
        for _ in range(rng.integers(2, 6) if networks else 1):
            clues = witness.clues(centred(taps, SPARE))
            found.append(Missed(psf, np.float16(clues)))
            taps = next_taps(clues, networks) if networks else taps
    return found
