"""Sharp pictures of many kinds, none of which should be deblurred."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import tvrestore as tvr
from benchmarks.harness.common import jpeg, photograph
from benchmarks.scenes.real import camera_noise, picture

_SEEN = "astronaut camera brick grass coins moon page chelsea rocket hubble_deep_field immunohistochemistry"
_WORDS = [
    "open",
    "close",
    "frame",
    "light",
    "lens",
    "print",
    "paper",
    "shutter",
    "negative",
    "tripod",
    "focus",
    "grain",
]


def _resized(image: np.ndarray, factor: float, how: Image.Resampling) -> np.ndarray:
    whole = Image.fromarray(np.rint(255 * image).astype(np.uint8))
    return np.asarray(whole.resize([round(factor * n) for n in whole.size], how)) / np.float32(255)


def _screenshot(size: int, ink: int, paper: int, rng: np.random.Generator) -> np.ndarray:
    page = Image.new("L", (640, 420), paper)
    pen = ImageDraw.Draw(page)
    pen.rectangle((0, 0, 140, 420), (ink + 3 * paper) // 4)
    for top in range(10, 400, size * 3 // 2):
        pen.text((12, top), rng.choice(_WORDS), ink, ImageFont.load_default(size))
        pen.text((156, top), " ".join(rng.choice(_WORDS, 12)), ink, ImageFont.load_default(size))
    return np.asarray(page) / np.float32(255)


def _portrait(subject: np.ndarray, ground: np.ndarray, diameter: float) -> np.ndarray:
    rows, columns = np.ogrid[:400, :450]
    near = ndimage.gaussian_filter(
        1.0 * (np.hypot((rows - 230) / 190, (columns - 220) / 110) < 1), 1
    )
    far = tvr.degrade(np.pad(ground, (0, 200), "symmetric")[:400, :450], tvr.psf.disk(diameter))
    return near * np.pad(subject, (0, 200), "symmetric")[:400, :450] + (1 - near) * far


def _print(scene: np.ndarray, period: float, angle: float) -> np.ndarray:
    """A halftone, as a scanner sees it."""
    rows, columns = np.indices((1200, 1200)) * 2 * np.pi / (4 * period)
    turned = (np.cos(a) * rows + np.sin(a) * columns for a in (angle, angle + np.pi / 2))
    inked = scene[:300, :300].repeat(4, 0).repeat(4, 1) > 0.5 + sum(map(np.cos, turned)) / 4
    return ndimage.gaussian_filter(0.1 + 0.8 * inked, 2.2)[2::4, 2::4]


def seen() -> Iterator[tuple[str, np.ndarray]]:
    """Those that the judge's constants were chosen on."""
    return ((name, photograph(name)) for name in _SEEN.split())


def varied(folder: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """Those that the rules for lines and for a sharp subject were chosen on."""
    rng, how = np.random.default_rng(7), Image.Resampling
    coffee, cat, astronaut = (photograph(name) for name in ("coffee", "chelsea", "astronaut"))
    bike, gravel = data.stereo_motorcycle()[0].mean(-1) / 255, photograph("gravel")

    def shot(scene: np.ndarray) -> np.ndarray:
        return tvr.degrade(scene, None, 0.005, rng=rng)

    yield from {
        "coffee": coffee,
        "gravel": gravel,
        "motorcycle": bike,
        "handwriting": photograph("text"),
        "retina": photograph("retina")[::2, ::2],
        "logo": photograph("logo"),
        "silhouette": 1.0 * data.horse(),
        "chessboard": photograph("checkerboard"),
        "JPEG of quality 40": jpeg(coffee, 40),
        "brick, turned": ndimage.rotate(photograph("brick"), 30, reshape=False)[100:410, 100:410],
        "portrait, softly blurred ground": shot(_portrait(astronaut, bike, 7)),
        "portrait, blurred ground": shot(_portrait(cat, coffee, 15)),
        "portrait, very blurred ground": jpeg(shot(_portrait(astronaut, gravel, 28)), 90),
        "still life, blurred ground": shot(_portrait(coffee, astronaut, 11)),
        "screenshot, small type": _screenshot(11, 30, 250, rng),
        "screenshot, dark": _screenshot(16, 220, 30, rng),
        "screenshot, as JPEG": jpeg(_screenshot(20, 0, 235, rng), 80),
        "fine print": shot(_print(cat, 4.5, 0.26)),
        "coarse print": shot(_print(coffee, 7, 0.8)),
        "barcode": shot(np.tile((rng.random(90) > 0.5).repeat(4) * 0.7 + 0.15, (240, 1))),
        "pixel art": _resized(_resized(coffee, 1 / 5, how.BOX), 5, how.NEAREST),
        "enlarged 1.5 times": _resized(cat, 1.5, how.BICUBIC),
        "enlarged 2 times": _resized(bike[:300, :400], 2, how.BILINEAR),
        "enlarged 3 times": _resized(coffee[100:280, 150:400], 3, how.LANCZOS),
    }.items()
    if folder:
        yield from (
            (name, picture(folder / "classic" / name)) for name in ("baboon.tif", "man.tif")
        )
        yield from ((name, noisy) for name, _, noisy in list(camera_noise(folder))[-16:-2])


def close_ups(folder: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """Those that the rule for a blur's showing everywhere was chosen on. Many are partly out of focus."""
    rng, how = np.random.default_rng(11), Image.Resampling
    camera, rocket, cells = map(photograph, ("camera", "rocket", "immunohistochemistry"))
    bike = data.stereo_motorcycle()[1].mean(-1) / 255
    stripes = ndimage.gaussian_filter(rng.standard_normal((400, 400)), (0.6, 60))
    made = {
        "portrait before a launch pad": _portrait(camera[40:, 60:], rocket, 13),
        "motorcycle before grass": _portrait(bike[50:, 150:], photograph("grass"), 9),
        "rocket before a tissue": _portrait(rocket[:, 100:], cells, 21),
        "wood grain": 0.5 + 0.1 * stripes / stripes.std(),
        "newsprint": _print(camera[60:, 100:], 5.5, 0.78),
        "white-on-black terminal": _screenshot(13, 255, 0, rng),
        "large type": _screenshot(30, 40, 200, rng),
        "enlarged 2.5 times": _resized(camera[80:280, 150:380], 2.5, how.BICUBIC),
        "reduced": _resized(bike, 0.6, how.LANCZOS),
    }
    yield from ((name, tvr.degrade(scene, None, 0.003, rng=rng)) for name, scene in made.items())
    if folder:
        yield from ((name, noisy) for name, _, noisy in list(camera_noise(folder))[:10])
        for name in ("gopro_cars", "gopro_flower", "nikon_shake", "honor10_defocus", "lfdof2162"):
            yield name, picture(folder / "photographs" / "truth" / f"{name}.png")


def in_folder(folder: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Reduced to at most 1280 pixels a side."""
    for path in sorted(folder.iterdir()):
        with Image.open(path) as file:
            image = file.convert("RGB")
        image.thumbnail((1280, 1280), Image.Resampling.LANCZOS)
        yield path.stem, np.asarray(image)
