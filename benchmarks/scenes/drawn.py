"""Pictures that no camera took, or that were changed after it: each a little different from the last."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from benchmarks.scenes.camera import Random, between, saved, smoothed

_HOW = Image.Resampling
_LETTERS = list("aaabcddeeeefghhiiiklmnnooprrsstttuwy0147    ")


def resized(image: np.ndarray, factor: float, how: Image.Resampling) -> np.ndarray:
    whole = Image.fromarray(image)
    return np.asarray(whole.resize([round(factor * n) for n in whole.size], how))


def _screenshot(scene: np.ndarray, rng: Random) -> np.ndarray:
    paper, ink = rng.permutation([rng.integers(0, 60), rng.integers(200, 256)]).tolist()
    page = Image.new("RGB", scene.shape[1::-1], (paper,) * 3)
    pen, size = ImageDraw.Draw(page), round(between(rng, 10, 32))
    for _ in range(rng.integers(4)):
        corners = np.sort(rng.integers(-50, len(scene), (2, 2)), 0).ravel().tolist()
        pen.rectangle(corners, tuple((paper + rng.integers(-50, 50, 3)).clip(0, 255).tolist()))
    for top in range(6, len(scene), round(size * rng.uniform(1.2, 2))):
        line = "".join(rng.choice(_LETTERS, rng.integers(20, 90)))
        pen.text((8, top), line, (ink,) * 3, ImageFont.load_default(size))
    if rng.random() < 0.3:
        page.paste(Image.fromarray(scene[:140, :180]), (20, 30))
    return np.asarray(page)


def _code(scene: np.ndarray, rng: Random) -> np.ndarray:
    """In squares or in bars."""
    side = rng.integers(3, 11)
    cells = rng.random((1 if rng.random() < 0.3 else len(scene) // side, scene.shape[1] // side))
    ink = (cells > 0.5).repeat(len(scene) // len(cells), 0).repeat(side, 1)
    return smoothed(np.dstack([25 + 200.0 * ink] * 3), rng.uniform(0, 0.8))


def _print(scene: np.ndarray, rng: Random) -> np.ndarray:
    """A halftone, as a scanner sees it."""
    grey = scene[:280, :280].mean(-1).repeat(3, 0).repeat(3, 1) / 255
    rows, columns = np.indices(grey.shape) * 2 * np.pi / (3 * rng.uniform(4, 9))
    angle = rng.uniform(0, np.pi / 2)
    waves = (np.cos(np.cos(a) * rows + np.sin(a) * columns) for a in (angle, angle + np.pi / 2))
    inked = np.dstack([25 + 200.0 * (grey > 0.5 + sum(waves) / 4)])
    return smoothed(inked, 1.7)[1::3, 1::3].repeat(3, -1)


def _pixel_art(scene: np.ndarray, rng: Random) -> np.ndarray:
    side, step = rng.integers(1, 9), rng.choice([32, 64])
    small = resized(scene, 1 / max(side, rng.integers(2, 5)), _HOW.BOX) // step * step
    return resized(small.astype(np.uint8), side, _HOW.NEAREST)


def _enlarged(scene: np.ndarray, rng: Random) -> np.ndarray:
    factor, how = (
        between(rng, 1.5, 4),
        _HOW(rng.choice([_HOW.BILINEAR, _HOW.BICUBIC, _HOW.LANCZOS])),
    )
    return resized(scene[: int(420 / factor), : int(420 / factor)], factor, how)


def _interlaced(scene: np.ndarray, rng: Random) -> np.ndarray:
    """Every other row is of a later moment."""
    frame = scene.copy()
    frame[1::2] = np.roll(scene, rng.integers((-2, 2), (3, 14)), (0, 1))[1::2]
    return frame[4:-4, 14:]


def _weave(scene: np.ndarray, rng: Random) -> np.ndarray:
    """Cloth, a mesh or a crystal's lattice, over soft shapes."""
    rows, columns = np.indices(scene.shape[:2]) * 2 * np.pi / between(rng, 3, 14)
    angle = rng.choice([0, rng.uniform(0, np.pi / 2)])
    first, second = (
        np.cos(np.cos(a) * rows + np.sin(a) * columns) for a in (angle, angle + np.pi / 2)
    )
    waves = [first, first * second, (first + second) / 2][rng.integers(3)]
    return 64 + smoothed(scene / 2, between(rng, 1, 8)) + between(rng, 6, 60) * waves[..., None]


KINDS = {
    "screenshot": _screenshot,
    "code": _code,
    "print": _print,
    "pixel art": _pixel_art,
    "enlarged": _enlarged,
    "weave": _weave,
    "interlaced": _interlaced,
}


def made(kind: str, scene: np.ndarray, rng: Random) -> tuple[np.ndarray, np.ndarray]:
    """The truth, and a copy that may have been saved with a little noise."""
    truth = KINDS[kind](scene, rng).astype(np.float32)
    if (chance := rng.random()) < 0.35:
        return truth, np.rint(truth).astype(np.uint8)
    noisy = rng.normal(truth / 255, between(rng, 0.001, 0.02))
    return truth, saved(noisy, rng) if chance < 0.8 else np.float32(255 * noisy)
