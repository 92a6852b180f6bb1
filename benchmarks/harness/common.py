"""What the benchmarks share: arguments, pictures, timing and tables."""

import argparse
import io
import itertools
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from skimage import data

import tvrestore as tvr
from benchmarks.harness.tables import store_in

PHOTOGRAPHS = ("camera", "astronaut", "coffee", "chelsea", "rocket")


def arguments(description: str | None, **more: dict[str, Any]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument(
        "--out", type=Path, default=Path(__file__).parents[1] / "results", help="for plots"
    )
    for name, options in more.items():
        parser.add_argument(f"--{name}", **options)
    parsed = parser.parse_args()
    parsed.out.mkdir(parents=True, exist_ok=True)
    store_in(parsed.out)
    return parsed


REAL_DATA = {"type": Path, "help": "the folder of real data; see docs/benchmarks.md"}


def photograph(name: str, colour: bool = False) -> np.ndarray:
    image = np.atleast_3d(getattr(data, name)() / np.float32(255))
    return np.broadcast_to(image, (*image.shape[:2], 3)) if colour else image.mean(-1)


def mosaic(height: int, width: int, colour: bool = False) -> np.ndarray:
    """Photographs side by side, so that a large image has as much detail as a small one."""
    pictures = [photograph(name, colour) for name in PHOTOGRAPHS]
    out = np.empty((height, width, 3)[: 2 + colour], np.float32)
    corners = itertools.product(range(0, height, 512), range(0, width, 512))
    for (top, left), picture in zip(corners, itertools.cycle(pictures)):
        place = out[top : top + 512, left : left + 512]
        padded = np.pad(picture, [(0, 512), (0, 512), (0, 0)][: out.ndim], mode="symmetric")
        place[...] = padded[: place.shape[0], : place.shape[1]]
    return out


def median_seconds(
    calls: Mapping[Any, Callable[[], Any]], rounds: int, warm_up: bool = True
) -> dict[Any, float]:
    """The calls take turns, so that a change in the machine's load meets them all.

    A call is not repeated once it has used ten seconds.
    """
    seconds: dict[Any, list[float]] = {name: [] for name in calls}
    for _ in range(rounds + warm_up):
        for name, call in calls.items():
            if sum(seconds[name][warm_up:]) > 10:
                continue
            start = time.perf_counter()
            call()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times[warm_up:]) for name, times in seconds.items()}


def psnr(sharp: np.ndarray, image: Any) -> float:
    return float(-10 * np.log10(np.mean((np.asarray(image) - sharp) ** 2, dtype=float)))


def jpeg(image: np.ndarray, quality: int) -> np.ndarray:
    file = io.BytesIO()
    Image.fromarray(np.rint(255 * image.clip(0, 1)).astype(np.uint8)).save(
        file, "JPEG", quality=quality
    )
    return np.array(Image.open(file)) / np.float32(255)


def timed(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(*arguments, **keywords), time.perf_counter() - start


def cropped_blur(
    scene: np.ndarray, psf: np.ndarray, noise: float, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """What a frame within the scene shows, sharp and blurred."""
    frame = tuple(slice(k // 2, n - k // 2) for k, n in zip(psf.shape, scene.shape, strict=False))
    axis = -1 if scene.ndim > psf.ndim else None
    return scene[frame], tvr.degrade(scene, psf, noise, channel_axis=axis, rng=seed)[frame]


def resident(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def with_peak(call: Callable[[], Any]) -> tuple[Any, float, int]:
    """Its value, its seconds, and the most memory that it added. For Linux."""
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = resident("VmRSS")
    return *timed(call), resident("VmHWM") - before
