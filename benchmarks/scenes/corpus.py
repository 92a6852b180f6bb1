"""Photographs with a truth, split by scene into a part to fit on and a part to report.

A case is made from its name alone, so it is the same in every run and on every worker.
"""

import csv
import functools
import itertools
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

import tvrestore as tvr
from benchmarks.scenes import camera, drawn, sharp, uneven
from benchmarks.scenes.camera import NO_BLUR, between
from tvrestore.estimation.taps import centred

MISHAPS = ("shake", "slight shake", "defocus", "depth", "roll", "night", "wide shake")
_IN_TURN = (*MISHAPS[:4] * 2, *MISHAPS[1:], "slight shake")
"""The common ones come more often."""
GRAIN, REAL_NOISE, REAL_PAIR, REAL_SHAKE = "grain", "real noise", "real pair", "real shake"
OTHER_NOISE, LABORATORY, CLEAN = "other noise", "laboratory", "clean"
"""With no camera: an instrument's noise; an exact blur and white noise; and the scene as it is."""
STRONG_NOISE = "strong noise"
"""Saved as JPEG, overexposed, enlarged, or speckle."""
SOFT_GROUND = "soft ground"
"""Behind a sharp subject, as it was meant."""
REAL_SHARP, REAL_BLURRED = "real sharp", "real blurred"
"""The first is its own truth, and the second has none."""
LARGE = 200
"""The draw in which a scene is twice as large, and so as soft as a camera's full size is."""
UNEVEN = {
    "turn": uneven.roll,
    "soft corners": uneven.soft_corners,
    "soft subject": uneven.soft_subject,
}
"""Exact blur that varies, with no camera."""
WIDE, ENLARGED, DARK = "exact and wide", "blurred, then enlarged", "lamps in the dark"
"""More with no camera."""
SOFT, LEVIN = "soft and clean", "real shake in grey"
"""The second is Levin's first scene; the first is made to be like it."""
DUSK = "lamps at dusk"
"""In a faint, grainy scene, where little else shows a shake. Without one, they have a shape of their own."""
SHAKEN_PAGE, SHAKEN_SAMPLE = "page, blurred", "sample, blurred"
"""A drawn page or code, and a `REAL_SHARP` picture. One that was only ever sharp would be learnt so."""
SEEN_SHAKES = (1, 3, 8, 9, 10, 11)
"""Of Köhler's twelve, those that are fitted on."""


class Case(NamedTuple):
    kind: str
    path: Path
    """Of the sharp scene; or for a real pair, of its input."""
    draw: int = 0

    @property
    def name(self) -> str:
        return f"{self.kind}, {self.path.stem}, {self.draw}"


class Shot(NamedTuple):
    truth: np.ndarray
    image: np.ndarray
    """From 0 to 255, with the colours last: three, or one."""
    psf: np.ndarray | tvr.psf.Grid | None = None


def is_blurred(case: Case, shot: Shot) -> bool:
    return case.kind in (*MISHAPS, REAL_PAIR, REAL_SHAKE, LEVIN) or shot.psf is not None


def read(path: Path) -> np.ndarray:
    with Image.open(path) as file:
        return np.asarray(file.convert("RGB"))


def _is_reported(scene: str, one_in: int) -> bool:
    return zlib.crc32(scene.encode()) % one_in == 0


def scenes(data: Path, reported: bool) -> list[Path]:
    """A third are reported."""
    paths = sorted((data / "corpus" / "sharp").iterdir())
    return [path for path in paths if _is_reported(path.stem, 3) == reported]


def real_noise(data: Path, reported: bool) -> list[Case]:
    """Half are reported. Crops of one scene stay together."""
    paths = sorted((data / "camera_noise").glob("*_noisy.*"))
    scene_of = {path: re.sub(r"_\d+_noisy", "", path.stem) for path in paths}
    chosen = sorted(set(scene_of.values()))[reported::2]
    return [Case(REAL_NOISE, path) for path in paths if scene_of[path] in chosen]


def real_pairs(data: Path, reported: bool) -> list[Case]:
    paths = sorted((data / "corpus" / "pairs").glob("*_blurred.*"))
    return [Case(REAL_PAIR, path) for path in paths if _is_reported(path.stem, 2) == reported]


def real_shakes(data: Path, reported: bool) -> list[Case]:
    paths = sorted((data / "photographs").glob("kohler_*"))
    chosen = (p for p in paths if (int(p.stem.split("_")[2]) not in SEEN_SHAKES) == reported)
    return [Case(REAL_SHAKE, path) for path in chosen]


@functools.cache
def _sharp_pictures(data: Path) -> dict[str, np.ndarray]:
    """Those of benchmarks/scenes/sharp.py, but for the grainy ones, of which half are reported."""
    grainy = {path.stem for path in (data / "camera_noise").iterdir()}
    pictures = itertools.chain(sharp.seen(), sharp.varied(data), sharp.close_ups(data))
    return {name: picture for name, picture in pictures if name not in grainy}


def without_a_truth(data: Path) -> list[Case]:
    """But for those in which only a subject moved."""
    with (data / "photographs" / "index.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if not row["truth"] and row["kind"] != "moving"]
    return [Case(REAL_BLURRED, data / "photographs" / row["file"]) for row in rows]


def levins(data: Path) -> list[Case]:
    return [Case(LEVIN, data / f"im1_k{n}") for n in range(1, 9)]


def sharp_pictures(data: Path) -> list[Case]:
    return [Case(REAL_SHARP, data / f"{name}.png") for name in _sharp_pictures(data)]


def simulated(data: Path, reported: bool, mishaps: int) -> Iterator[Case]:
    """Each scene with no blur, and with so many mishaps."""
    for number, path in enumerate(scenes(data, reported)):
        yield Case(NO_BLUR, path)
        for draw in range(mishaps):
            yield Case(_IN_TURN[(number * mishaps + draw) % len(_IN_TURN)], path, draw)


def not_photographs(data: Path, reported: bool, each: int) -> Iterator[Case]:
    paths = scenes(data, reported)
    for number, kind in enumerate([*drawn.KINDS] * each):
        yield Case(kind, paths[7 * number % len(paths)], number)


@functools.cache
def grains_of(data: Path, reported: bool) -> list[np.ndarray]:
    shots = map(_real, real_noise(data, reported))
    return [np.float32(shot.image - shot.truth) / 255 for shot in shots]


def _real(case: Case) -> Shot:
    path = case.path
    if case.kind == REAL_BLURRED:
        return Shot(read(path), read(path))
    if case.kind == LEVIN:
        with np.load(path.with_name("camera_shake.npz")) as file:
            pair = (file[f"{path.name}_{part}"][..., None] for part in ("sharp", "blurred"))
            return Shot(*(np.float32(one) * (1 if one.dtype == np.uint8 else 255) for one in pair))
    if case.kind == REAL_SHARP:
        picture = np.atleast_3d(_sharp_pictures(path.parent)[path.stem])
        picture = np.float32(picture * (255 / picture.max()))
        return Shot(picture, picture)
    if case.kind == REAL_SHAKE:
        (truth,) = path.with_name("truth").glob(f"{path.stem.rsplit('_', 1)[0]}.*")
    else:
        truth = path.with_name(path.name.replace("_noisy", "_mean").replace("_blurred", "_sharp"))
    return Shot(read(truth).astype(np.float32), read(path))


def _scene(case: Case, rng: camera.Random) -> np.ndarray:
    """The scenes have grain of their own. Some lose it by being made smaller; some are made softer."""
    scene, chance = np.rot90(read(case.path), rng.integers(4)).copy(), rng.random()
    if case.draw == LARGE:
        return drawn.resized(scene, 2, Image.Resampling.LANCZOS)
    if chance < 0.2 and min(scene.shape[:2]) > 400:
        return drawn.resized(scene, 1 / rng.uniform(1.3, 1.8), Image.Resampling.LANCZOS)
    if chance > (0.65 if case.kind == GRAIN else 0.85):
        return camera.smoothed(
            scene.astype(np.float32), between(rng, 0.5, 1 + (case.kind == GRAIN))
        )
    return scene


def _simulated(case: Case, rng: camera.Random) -> Shot:
    light, mishap = camera.light_of(_scene(case, rng)), case.kind
    photons = between(rng, 300, 20000)
    if mishap in (GRAIN, NO_BLUR, SOFT_GROUND):
        photons, chance = between(rng, 25 if mishap == GRAIN else 300, 20000), rng.random()
        if mishap == SOFT_GROUND or chance < 0.15:
            light = camera.with_soft_ground(light, rng)
        mishap = NO_BLUR
        light = camera.with_lamps(light, rng) if chance > 0.94 else light
    light = camera.with_lamps(light, rng) if mishap == "night" else light
    seen, psf = camera.with_mishap(light, mishap, rng)
    grains = grains_of(case.path.parents[2], _is_reported(case.path.stem, 3))
    return Shot(*camera.photographed(light, seen, photons, grains, rng), psf)


def _with_other_noise(scene: np.ndarray, rng: camera.Random) -> np.ndarray:
    """White or coarse; even, growing with the light, or speckle; and sometimes clipped."""
    power = rng.choice([0, 0, 0, 0.5, 1])
    noise = np.float32(rng.gamma(between(rng, 1, 30) if power == 1 else 1e4, size=scene.shape))
    noise = noise[..., :1] if rng.random() < 0.3 else noise
    if (chance := rng.random()) < 0.2:
        noise = ndimage.uniform_filter(noise, (side := rng.integers(2, 4), side, 1))
    elif chance < 0.8:
        noise = camera.smoothed(noise, rng.uniform(0.4, 1.6))
    level = between(rng, 3, 35) * (scene / scene.mean()).clip(0) ** power
    image = scene + level * (noise - noise.mean()) / noise.std()
    if (chance := rng.random()) < 0.2:
        return camera.saved(image / 255, rng)
    return np.float32(image.clip(0, 255) if chance < 0.4 else image)


def _with_strong_noise(scene: np.ndarray, way: int, rng: camera.Random) -> Shot:
    scene = scene / 255 if rng.random() < 0.45 else scene.mean(-1, keepdims=True) / 255
    noise, level = np.float32(rng.standard_normal(scene.shape)), between(rng, 0.02, 0.11)
    if way == 0:
        return Shot(255 * scene, camera.saved(scene + level * noise, rng))
    if way == 1:
        scene = scene.clip(0) * rng.uniform(0.8, 2.4) / np.quantile(scene, 0.95)
        grain = camera.smoothed(noise, rng.uniform(0.5, 1.2))
        pair = (one.clip(None, 1) for one in (scene, scene + level * grain / grain.std()))
    elif way == 2:
        factors = (*[rng.uniform(1.4, 3)] * 2, 1)
        parts = (one[:170, :170] for one in (scene, scene + level * noise))
        pair = (ndimage.zoom(one, factors, order=3) for one in parts)
    else:
        scene, looks, side = (
            scene.clip(0) ** rng.uniform(1, 2.2),
            between(rng, 1, 12),
            rng.integers(1, 4),
        )
        speckle = rng.gamma(looks, 1 / looks, scene.shape)
        pair = scene, scene * ndimage.uniform_filter(speckle, (side, side, 1))
    return Shot(*(np.float32(255 * one) for one in pair))


def _rarely_blurred(kind: str, scene: np.ndarray, rng: camera.Random) -> Shot:
    psf, truth = camera.psf_for(rng.choice(["shake", "shake", "defocus"]), rng), scene
    if kind == WIDE:
        factor = rng.uniform(1.5, 2.5)
        truth = drawn.resized(np.uint8(scene.clip(0, 255)), factor, Image.Resampling.BILINEAR)
        psf = ndimage.zoom(psf, factor * rng.uniform(1.5, 3), order=1)
    if kind == SOFT:
        truth = camera.smoothed(scene, rng.uniform(0.5, 1))
        psf = camera.shake(rng, between(rng, 6, 25))
    light = np.float32(truth / 255)
    if kind == DARK:
        light = camera.with_lamps(rng.uniform(0.2, 1) * light**2, rng)
    pair = [light, camera.blurred(light, centred(psf))]
    truth, image = (one.clip(0, 1) ** (0.5 if kind == DARK else 1) for one in pair)
    if kind == SOFT:
        return Shot(
            255 * truth, np.float32(np.rint(rng.normal(255 * image, between(rng, 0.3, 1.5)))), psf
        )
    image = camera.saved(rng.normal(image, between(rng, 0.002, 0.015)), rng)
    if kind == ENLARGED:
        factor, pair = rng.uniform(1.5, 3), (np.uint8(255 * truth + 0.5), image)
        truth, image = (
            drawn.resized(x[:260, :260], factor, Image.Resampling.BICUBIC) for x in pair
        )
        return Shot(np.float32(truth), image, ndimage.zoom(psf, factor, order=1))
    return Shot(255 * truth, image, psf)


def _at_dusk(scene: np.ndarray, rng: camera.Random) -> Shot:
    places, count = np.zeros((*scene.shape[:2], 1), np.float32), rng.integers(4, 14)
    places[tuple(rng.integers(n, size=count) for n in scene.shape[:2])] = 1
    psf, lamp = camera.shake(rng, between(rng, 10, 35)), tvr.psf.gaussian(rng.uniform(0.8, 1.4))
    if is_sharp := rng.random() < 0.35:
        tube = tvr.psf.motion(between(rng, 8, 30), rng.choice([0, 90, rng.uniform(0, 180)]))
        lamp = [tube, ndimage.maximum_filter(tube, 3), psf][rng.integers(3)]
        lamp = between(rng, 1, 4) * (lamp > lamp.max() / 3)
    light = rng.uniform(0, 0.05) + between(rng, 0.04, 0.3) * camera.light_of(scene.clip(0))
    light += camera.blurred(places, lamp * (1 if is_sharp else between(rng, 80, 600)))
    seen = light if is_sharp else camera.blurred(light, psf)
    truth, image = (one.clip(0, 1) ** (1 / 2.2) for one in (light, seen))
    image = camera.saved(rng.normal(image, between(rng, 0.007, 0.03)), rng)
    return Shot(np.float32(255 * truth), image, None if is_sharp else psf)


def _without_a_camera(case: Case, rng: camera.Random) -> Shot:
    scene = _scene(case, rng).astype(np.float32)
    if case.kind == CLEAN:
        return Shot(np.rint(scene), np.rint(scene).astype(np.uint8))
    if case.kind == OTHER_NOISE:
        if rng.random() < 0.3:  # with few edges, as cells and scans have
            scene = camera.smoothed(scene, between(rng, 1, 4))
        scene = 255 * (scene.clip(0) / 255) ** rng.choice([1, 1, 2.2]).item()
        return Shot(scene, _with_other_noise(scene, rng))
    if case.kind == STRONG_NOISE:
        return _with_strong_noise(scene, case.draw % 4, rng)
    if case.kind == DUSK:
        return _at_dusk(scene, rng)
    if case.kind != LABORATORY:
        return _rarely_blurred(case.kind, scene, rng)
    return _in_a_laboratory(scene, case.draw % 5, rng)


def _blurred_too(case: Case, rng: camera.Random) -> Shot:
    if case.kind == SHAKEN_SAMPLE:
        scene = _real(case._replace(kind=REAL_SHARP)).truth[:480, :480]
    else:
        scene = drawn.KINDS[rng.choice(["screenshot", "screenshot", "code"])](read(case.path), rng)
    if scene.shape[-1] == 1 or rng.random() < 0.6:
        return _in_a_laboratory(np.float32(scene), rng.choice([1, 2, 3, 3, 4]), rng)
    light = camera.light_of(np.float32(scene).clip(0))
    seen, psf = camera.with_mishap(light, rng.choice(MISHAPS[:3]), rng)
    return Shot(*camera.photographed(light, seen, between(rng, 300, 20000), (), rng), psf)


def _in_a_laboratory(scene: np.ndarray, blur: int, rng: camera.Random) -> Shot:
    """`blur` counts: none, a Gaussian, a streak, shake and defocus."""
    streak = tvr.psf.motion(between(rng, 6, 30), rng.uniform(0, 180))
    psfs = [None, tvr.psf.gaussian(between(rng, 1.2, 3.5)), streak]
    psf = [*psfs, *(camera.psf_for(name, rng) for name in ("shake", "defocus"))][blur]
    seen = scene if psf is None else camera.blurred(scene, psf)
    image = np.float32(rng.normal(seen, between(rng, 0.4, 7)))
    if rng.random() < 0.3:
        image = camera.saved(image / 255, rng)
    inner = np.s_[16:-16, 16:-16]
    return Shot(scene[inner], image[inner], psf)


def shot(case: Case) -> Shot:
    """A real pair's first draw is the pair as it is. Of the rest, some are grey."""
    rng = np.random.default_rng(zlib.crc32(case.name.encode()))
    if case.kind in drawn.KINDS:
        made = Shot(*drawn.made(case.kind, read(case.path), rng))
    elif case.kind in UNEVEN:
        truth, image, grid = uneven.taken(_scene(case, rng), UNEVEN[case.kind], rng.integers(1000))
        made = Shot(np.float32(truth), image, grid)
    elif case.kind in (
        OTHER_NOISE,
        STRONG_NOISE,
        LABORATORY,
        CLEAN,
        WIDE,
        ENLARGED,
        DARK,
        DUSK,
        SOFT,
    ):
        made = _without_a_camera(case, rng)
    elif case.kind in (SHAKEN_PAGE, SHAKEN_SAMPLE):
        made = _blurred_too(case, rng)
    elif not case.kind.startswith("real"):
        made = _simulated(case, rng)
    elif not case.draw:
        return _real(case)
    else:
        made, turns = _real(case), rng.integers(4)
        starts = (8 * rng.integers(n // 32 + 1) for n in made.image.shape[:2])
        box = tuple(
            slice(s, s + n * 3 // 4) for s, n in zip(starts, made.image.shape, strict=False)
        )
        made = Shot(*(np.rot90(one[box], turns).copy() for one in made[:2]))
    if made.image.shape[-1] == 3 and rng.random() < (
        0.6 if case.kind in (OTHER_NOISE, LABORATORY, SHAKEN_SAMPLE) else 1 / 6
    ):
        truth, image = (one @ np.float32([[0.299], [0.587], [0.114]]) for one in made[:2])
        is_whole = made.image.dtype == np.uint8
        return Shot(truth, np.rint(image).astype(np.uint8) if is_whole else image, made.psf)
    return made
