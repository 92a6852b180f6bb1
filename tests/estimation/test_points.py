"""The PSF from stars or beads. Scenes are drawn from closed forms, with none of our PSFs."""

import json
import re

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import tvrestore as tvr
from tvrestore.optics.measured import full_widths


def star(shape, centre, fwhm, beta=3.5):
    alpha = np.broadcast_to(fwhm, len(shape)) / (2 * np.sqrt(2 ** (1 / beta) - 1))
    places = zip(np.indices(shape, sparse=True), centre, alpha, strict=True)
    return (1 + sum(((i - c) / a) ** 2 for i, c, a in places)) ** -beta


def field(rng, fwhm=2.8, sky=300):
    """With 16 lone stars, and room between them."""
    places = 30 + 50 * np.indices((4, 4)).reshape(2, -1).T + rng.uniform(-3, 3, (16, 2))
    heights = rng.uniform(2e3, 3e4, 16)
    return sky + sum(h * star((210, 210), at, fwhm) for h, at in zip(heights, places, strict=True))


def error(psf, fwhm):
    true = star(psf.shape, np.array(psf.shape) // 2, fwhm)
    return np.abs(psf - true / true.sum()).sum()


def used(notes):
    return int(re.search(r"took the PSF from (\d+)", " ".join(notes))[1])


@pytest.mark.parametrize("fwhm", [2.0, 2.8, 6.0, (2.5, 4.0)])
def test_stars_give_their_own_shape(rng, fwhm):
    psf = tvr.psf.from_points(rng.poisson(field(rng, fwhm)))
    assert error(psf, fwhm) < 0.04
    assert full_widths(psf) == pytest.approx(np.broadcast_to(fwhm, 2), rel=0.04)
    assert psf.min() >= 0 and psf.sum() == pytest.approx(1)


def test_galaxies_pairs_saturated_stars_and_hot_pixels_are_left_out(rng):
    scene = field(rng) + np.linspace(0, 400, 210)
    between = 55 + 50 * np.indices((3, 3)).reshape(2, -1).T
    for at, size in zip(between[:4], [4, 5, (3.5, 7), 9], strict=True):
        scene += 4e4 * star(scene.shape, at, size)
    for at, step in zip(between[4:7], [(1.5, 1.5), (0, 3), (5, 2)], strict=True):
        scene += 2e4 * (star(scene.shape, at, 2.8) + star(scene.shape, at + step, 2.8))
    scene += 4e5 * star(scene.shape, between[7], 2.8)
    image = rng.poisson(scene).clip(0, 60_000)
    image[5:205:10, 5] = 50_000
    result = tvr.restore(image, "stars")
    assert error(result.psf, 2.8) < 0.04
    assert 14 <= used(result.notes) <= 16
    assert "1 saturated" in " ".join(result.notes) and "sources" in " ".join(result.notes)


def test_a_lopsided_psf_is_not_mirrored(rng):
    true = star((21, 21), (10, 10), 2.8) + 0.08 * star((21, 21), (12, 13), 3.5)
    scene = np.zeros((150, 150))
    scene[25::33, 25::33] = 2e4
    psf = tvr.psf.from_points(rng.poisson(ndimage.convolve(scene, true) + 100), size=21)
    assert psf[12, 13] > 2 * psf[8, 7]


def test_beads_in_a_stack(rng):
    fwhm, shape = (5, 2.6, 2.6), (36, 100, 100)
    places = [(17, 22, 25), (19, 70, 20), (15, 28, 76), (20, 75, 72), (1, 50, 50)]
    scene = sum(3000 * star(shape, at + rng.uniform(-0.5, 0.5, 3), fwhm) for at in places)
    psf = tvr.psf.from_points(rng.poisson(scene + 100))
    assert full_widths(psf) == pytest.approx(fwhm, rel=0.04)
    assert error(psf, fwhm) < 0.08


def test_each_channel_has_its_own_and_a_mask_or_a_lazy_array_changes_nothing(rng):
    image = rng.poisson(np.dstack([field(rng, 2.5), field(rng, 4)])).astype(np.float32)
    psfs = tvr.psf.from_points(image, channel_axis=-1, size=25)
    assert psfs.shape == (25, 25, 2)
    assert max(error(psfs[..., 0], 2.5), error(psfs[..., 1], 4)) < 0.04
    np.testing.assert_array_equal(
        tvr.psf.from_points(da.from_array(image, 100), channel_axis=-1, size=25), psfs
    )
    mask = np.ones(image.shape[:2], bool)
    mask[:, :55] = False
    image[:, :55] = rng.poisson(3 * field(rng, 2.0))[:, :55, None]
    assert error(tvr.psf.from_points(image[..., 1], mask=mask), 4) < 0.04


@pytest.mark.parametrize("factor, offset", [(1e-9, 0), (1, -300), (1e6, 1e8)])
def test_units_and_the_sky_do_not_matter(rng, factor, offset):
    assert error(tvr.psf.from_points(factor * rng.poisson(field(rng)) + offset), 2.8) < 0.04


def test_what_has_no_points_is_refused_or_doubted(rng, camera):
    for image in (rng.normal(size=(80, 80)), np.ones((80, 80)), np.ones((3, 2)), camera):
        with pytest.raises(ValueError, match="no lone, bright, unsaturated point"):
            tvr.psf.from_points(image)
    with pytest.raises(ValueError, match="16 saturated"):
        tvr.psf.from_points(rng.poisson(field(rng, 4)).clip(0, 1000))
    with pytest.warns(UserWarning, match="only 1 spot"):
        tvr.psf.from_points(rng.poisson(field(rng))[:55, :55])
    with pytest.raises(ValueError, match="2 or 3 spatial axes"):
        tvr.psf.from_points(np.ones(80))
    with pytest.raises(ValueError, match="size must be odd"):
        tvr.psf.from_points(field(rng), size=8)


@pytest.mark.parametrize("axes", ["YX", "YXS", "ZYX"])
def test_the_command_measures_saves_and_shows_it(rng, command, axes):
    scene, word = field(rng)[:110, :110], "beads" if axes == "ZYX" else "stars"
    if axes == "ZYX":
        scene = 100 + 3000 * star((20, 40, 40), (10, 20, 20), (4, 2.8, 2.8))
    scene = np.dstack([scene] * 3) if axes == "YXS" else scene
    tvr.io.write("in.tif", rng.poisson(scene), axes=axes, dtype="uint16")
    line = f"restore in.tif -o out.tif --psf {word} --save-psf psf.tif --preview views.png --json"
    assert used(json.loads(command(*line.split()).stdout)["notes"]) == (1 if axes == "ZYX" else 4)
    assert tvr.io.read("out.tif").data.max() > 1.5 * scene.max()
    command(*["restore", "in.tif", "-o", "again.tif", "--psf", "psf.tif", "--prior", "sources"])
    first, second = (tvr.io.read(name).data for name in ("out.tif", "again.tif"))
    assert np.abs(first - second).max() < 0.1 * first.max()
