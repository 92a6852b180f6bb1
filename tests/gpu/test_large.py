"""Sizes that occupy every multiprocessor of a large card, and one that takes half its memory."""

import math

import numpy as np
import pytest
from scipy import fft

import tvrestore as tvr
from tvrestore.backends import contract
from tvrestore.backends.cuda import BLOCK, MAX_BLOCKS, CudaBackend
from tvrestore.backends.protocol import Diagonal, Grid, SplitStep
from tvrestore.backends.reference import Backend
from tvrestore.support.arrays import to_host

pytestmark = pytest.mark.slow
STREAK = tvr.psf.motion(9, 30)


@pytest.fixture
def sized(cupy):
    """The stand-in takes the same steps at a size that it can bear."""
    if cupy.__version__ == "stand-in":
        return lambda space: tuple(2 * math.ceil(n ** (len(space) / 6)) + 7 for n in space)[-3:]
    return lambda space: space


@pytest.mark.parametrize(
    ("channels", "space", "more", "dtype"),
    [
        (1, (1201, 1003), {}, "float32"),
        (1, (1024, 1280), {"periodic": True, "joint_axes": False}, "float64"),
        (2, (1031, 1019), {"periodic": True, "joint_channels": True}, "float32"),
        (1, (67, 131, 127), {"spacing": (2.0, 1.0, 1.0)}, "float32"),
        (2, (45, 105, 135), {"periodic": True, "joint_channels": True}, "float32"),
        (1, (1_148_175,), {}, "float32"),
    ],
    ids=str,
)
def test_every_primitive_on_more_values_than_threads(sized, channels, space, more, dtype):
    assert channels * math.prod(space) > BLOCK * MAX_BLOCKS
    grid = Grid((channels, *sized(space)), **more)
    errors = contract.largest_errors(CudaBackend(), grid, dtype)
    assert max(errors.values()) < contract.TOLERANCE, errors


@pytest.mark.parametrize(
    ("space", "psf", "keywords"),
    [
        ((2999, 4001), STREAK, {"channel_axis": -1, "tv": "vectorial"}),
        ((1499, 2001), STREAK, {"channel_axis": -1, "boundary": "periodic", "refine": True}),
        ((2999, 4001), tvr.psf.gaussian(1), {"method": "proximal-ama", "boundary": "reflect"}),
        ((2999, 4001), tvr.psf.gaussian(1), {"method": "pmm", "boundary": "reflect"}),
        ((1499, 2001), tvr.psf.Grid([[STREAK, STREAK.T], [STREAK.T, STREAK]]), {}),
        ((63, 255, 257), tvr.psf.gaussian((1, 1, 1), 5), {"noise": "poisson"}),
        ((63, 255, 257), tvr.psf.gaussian((1, 1, 1), 5), {"prior": "sources"}),
        ((31, 127, 129), tvr.psf.gaussian((1, 1, 1), 5), {"refine": True}),
    ],
    ids=["colour", "refined", "proximal-ama", "pmm", "grid", "stack", "sources", "refined stack"],
)
def test_a_large_call_gives_the_cpus_picture(cupy, sized, astronaut, rng, space, psf, keywords):
    space = sized(space)
    scene = astronaut if "channel_axis" in keywords else astronaut[..., 1]
    image = scene[np.ix_(*(np.arange(100, 100 + n) % 512 for n in space[-2:]))].astype(np.float32)
    image = image + 0.05 * rng.random((*space[:-2], *image.shape), np.float32)
    keywords = keywords | {"weight": 2e-3, "tol": 0, "max_iter": 4}
    expected = tvr.deblur(image, psf, backend="cpu", **keywords).image
    result = tvr.deblur(cupy.asarray(image), psf, backend="cuda", **keywords)
    error = np.abs(result.image.get() - expected)
    # Rounding may make the refinement match another patch here and there.
    assert result.backend == "cuda" and error.mean() < 1e-4
    assert error.max() < (0.1 if "refine" in keywords else 2e-3)


def repeated_step(backend, image):
    """ADMM's kernels on a periodic canvas, with each result as soon as it is made."""
    grid, taps = Grid(image.shape, periodic=True), np.arange(15, dtype=np.float32) / 99
    out, field = (
        backend.empty(grid.shape, image.dtype),
        backend.empty(grid.field_shape, image.dtype),
    )
    kernel = backend.asarray(taps.reshape(*[1] * (image.ndim - 2), 3, 5))
    backend.correlate(out, image, kernel, True)
    yield out
    backend.gradient(field, grid, image)
    backend.split(out, grid, field, image, 0.3, SplitStep(1.3, 1.7, 1.8), None)
    yield out
    del field
    backend.transform(grid, image.dtype).solve(out, image, Diagonal(0.3, 0.0, 0.2, None))
    yield out
    assert float(backend.dot(image, image)) / image.size == pytest.approx(1, rel=1e-4)


def test_an_image_that_takes_half_the_memory(cupy, rng):
    """On a periodic canvas, a pattern that repeats must give its own result, repeated.

    A card of 70 GB or more needs indices of 64 bits for it.
    """
    backend = CudaBackend()
    room = 4e5 if cupy.__version__ == "stand-in" else backend.available_memory() / 2
    for period in ((15, 21), (5, 7, 9)):
        pattern = rng.standard_normal((1, *period), np.float32)
        pattern /= np.sqrt(np.mean(pattern**2))
        values = room / pattern.itemsize / (4 + 2 * len(period))
        times = fft.next_fast_len(int((values / pattern.size) ** (1 / len(period))), real=True)
        by_period = [n for side in period for n in (times, side)]
        once = [n for side in period for n in (1, side)]
        image = backend.empty((1, *(times * side for side in period)), np.float32)
        image.reshape(by_period)[...] = cupy.asarray(pattern.reshape(once))
        steps = repeated_step(Backend(), pattern), repeated_step(backend, image)
        for expected, found in zip(*steps, strict=True):
            errors = found.reshape(by_period)
            errors -= cupy.asarray(expected.reshape(once))
            assert to_host(cupy.abs(errors, out=errors).max()) < 2e-4
        del image, found, errors, steps
        backend.release(everything=True)
