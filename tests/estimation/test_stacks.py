"""What `restore` finds out about a stack: its weight, its cone and its ground."""

import json

import numpy as np
import pytest
from scenes import gain
from scipy.signal import fftconvolve

import tvrestore as tvr
from tvrestore.estimation.cone import drawn_out
from tvrestore.estimation.lens import lens_of
from tvrestore.operators.kernel import Kernel

OPTICS = {"wavelength": 500, "n": 1.515, "voxel_size": (500, 380, 380), "size": (23, 41, 41)}
COUNTS = {"gain": 1, "offset": 0}


@pytest.fixture(scope="module")
def nucleus():
    """On a ground of 200, through a lens that fills an aperture of 1.2."""
    z, y, x = np.ogrid[-6:6, -18:18, -18:18]
    body = 15_000.0 * ((z / 4) ** 2 + (y / 6) ** 2 + (x / 7) ** 2 < 1)
    haze = fftconvolve(body, tvr.psf.widefield(na=1.2, **OPTICS), "same")
    return body + 200, np.random.default_rng(1).poisson(haze + 200).astype(np.float32)


def test_too_wide_a_cone_is_narrowed_and_that_is_said(nucleus, typed):
    sharp, stack = nucleus
    given, true = (tvr.psf.widefield(na=na, **OPTICS) for na in (1.45, 1.2))
    np.save("stack.npy", stack), np.save("given.npy", given)
    line = "restore stack.npy -o out.npy --axes ZYX --psf given.npy --gain 1 --offset 0"
    report = json.loads(typed(f"{line} --save-psf used.npy --json").splitlines()[0])
    result, used = np.load("out.npy"), np.load("used.npy")
    as_given = tvr.deblur(stack, given, report["weight"], prior="sources", **COUNTS)
    assert "narrowed the PSF's aperture to 8" in report["notes"][0]
    assert np.abs(used - true).sum() < 0.6 * np.abs(given - true).sum()
    assert gain(sharp, as_given, result) > 1
    assert as_given.image.min() < 20 and 60 < result.min() < 220


@pytest.mark.slow
def test_a_true_psf_keeps_its_aperture_and_is_made_tall_enough(nucleus):
    short = tvr.psf.widefield(na=1.2, **OPTICS | {"size": (9, 41, 41)})
    result, true = tvr.restore(nucleus[1], short, **COUNTS), tvr.psf.widefield(na=1.2, **OPTICS)
    assert result.notes[0] == "continued the PSF to 23 planes, to reach every slice"
    assert np.abs(result.psf - true).sum() < 0.01


@pytest.mark.parametrize(
    ("na", "n", "voxel"),
    [(1.45, 1.515, (300, 130, 130)), (1.2, 1.33, (200, 65, 65)), (0.75, 1, (1000, 320, 320))],
)
def test_a_models_lens_is_found_again_from_its_array(na, n, voxel):
    psf = tvr.psf.widefield(na=na, wavelength=520, n=n, voxel_size=voxel, size=(11, 21, 21))
    expected = na / n, voxel[0] * n / 520, voxel[1] * n / 520
    assert lens_of(Kernel(psf[None])) == pytest.approx(expected, rel=0.03)
    assert lens_of(Kernel(tvr.psf.gaussian((2, 1, 1))[None])) is None


@pytest.mark.slow
def test_a_measured_psf_is_drawn_out(nucleus, rng):
    typed = tvr.psf.widefield(na=1.45, **OPTICS)
    result = tvr.restore(nucleus[1], typed * rng.uniform(0.9, 1.1, typed.shape), **COUNTS)
    assert "narrowed the PSF's cone" in result.notes[0]


def test_drawing_out_a_gaussian_gives_a_longer_one():
    longer = drawn_out(Kernel(tvr.psf.gaussian((3, 1, 1))[None]), 1.5, 40)
    assert longer.spread == pytest.approx((4.5, 1, 1), rel=0.02)


def test_a_few_faint_vesicles_are_sharpened_and_not_smoothed_away(rng):
    psf, scene = tvr.psf.gaussian((1.3, 1.5, 1.5)), np.full((12, 40, 40), 0.05)
    scene[4:7, 8:14, 8:14] = scene[6:9, 26:32, 20:26] = 10
    stack = rng.poisson(fftconvolve(scene - 0.05, psf, "same").clip(0) + 0.05)
    result = tvr.deblur(stack, psf, prior="sources", **COUNTS)
    others = [tvr.deblur(stack, psf, w, prior="sources", **COUNTS) for w in (0.01, 0.1, 1)]
    assert result.image[scene > 1].mean() > 1.2 * stack[scene > 1].mean()
    assert gain(scene, stack, result) > max(gain(scene, stack, one) for one in others) - 0.7
