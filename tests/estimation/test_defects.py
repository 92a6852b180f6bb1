"""Hot, dead, filled and saturated pixels."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from oracle import blur_matrix, difference_matrices, minimum, variation
from PIL import Image, ImageDraw, ImageFont
from scenes import blurred, eight_bits, gain
from scipy import ndimage
from skimage import data

import tvrestore as tvr
from tvrestore.optics.srgb import white_level

PSF = tvr.psf.disk(5)


@pytest.fixture
def pair(camera, rng):
    sharp, image = blurred(300 + 2000 * camera[100:260, 180:340], PSF)
    return sharp, image + rng.normal(0, 10, image.shape)


@pytest.mark.parametrize("kind", ["hot", "dead", "fill", "bar"])
def test_bad_pixels_are_named_and_left_out(pair, kind, rng):
    (sharp, clean), image = pair, pair[1].copy()
    places = np.ix_(range(0, 156, 31), range(0, 156, 31)) if kind != "bar" else np.s_[:, -3:]
    image[places] = rng.uniform(5000, 9000, (6, 6)) if kind == "hot" else -9999 * (kind == "fill")
    by_hand = tvr.deblur(image, PSF, 1, mask=image == clean).image
    assert np.array_equal(tvr.deblur(image, PSF, 1, mask="auto").image, by_hand)
    with pytest.warns(UserWarning, match="left out"):
        default, lazy = (tvr.deblur(one, PSF, 1) for one in (image, da.from_array(image, 80)))
    assert (
        np.array_equal(default.image, by_hand)
        and f"{image[places].size} values" in default.notes[0]
    )
    assert gain(sharp, tvr.deblur(image, PSF, 1, mask="none"), default) > 3
    assert gain(sharp, clean, lazy, np.s_[:, :-6]) > 6


def test_stars_and_text_are_not_hot_pixels(rng):
    sky, psf = np.full((150, 150), 100.0), tvr.psf.gaussian(0.7)
    sky[10::20, 10::20] = np.geomspace(500, 1e6, 49).reshape(7, 7)
    stars = rng.poisson(blurred(sky, psf)[1])
    assert np.array_equal(tvr.deblur(stars, psf, 1, mask="auto"), tvr.deblur(stars, psf, 1))
    for image in (stars, data.page() + rng.normal(0, 2, data.page().shape)):
        assert np.array_equal(tvr.denoise(image, 1, mask="auto"), tvr.denoise(image, 1))


@pytest.mark.parametrize("method", ["admm", "pmm", "proximal-ama"])
@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_a_saturated_value_is_a_lower_bound(method, backend, rng):
    psf, scene = np.ones((3, 3)), np.kron(1.5 * rng.random((3, 3)), np.ones((3, 3)))
    image = tvr.degrade(scene, psf, 0.02, rng=0).clip(None, 1)
    x = cp.Variable(image.size)
    misfit, full = (
        image.ravel() - blur_matrix(image.shape, psf, "reflect") @ x,
        image.ravel() >= 0.96,
    )
    fit = cp.sum_squares(misfit[~full]) + cp.sum_squares(cp.pos(misfit[full]))
    best = minimum(
        fit / 2 + 0.01 * variation([x], difference_matrices(image.shape, False), "isotropic")
    )
    result = tvr.deblur(
        image,
        psf,
        0.01,
        mask="clipped",
        boundary="reflect",
        tol=1e-6,
        method=method,
        backend=backend,
    )
    assert full.any()
    assert result.objective == pytest.approx(best, rel=1e-4)


def test_a_clipped_lamp_keeps_its_flux(rng):
    scene, psf = np.full((70, 70), 200.0), tvr.psf.gaussian(2)
    scene[32:37, 32:37] = 12000
    sharp, image = blurred(scene, psf)
    image = np.rint(image + rng.normal(0, 4, image.shape)).clip(0, 4095).astype(np.uint16)
    with pytest.warns(UserWarning, match="saturated"):
        plain = tvr.deblur(image, psf)
    lost = [
        abs(np.sum(r.image - sharp))
        for r in (plain, *(tvr.deblur(image, psf, mask=m) for m in ("auto", "clipped")))
    ]
    assert max(lost[1:]) < lost[0] / 30


@pytest.mark.parametrize(
    ("dtype", "largest", "white"),
    [
        ("u1", 90, 255),
        ("u2", 4095, 4095),
        ("u2", 16383, 16383),
        ("u2", 3000, 65535),
        ("u2", 60000, 65535),
        ("f4", 0.9, 1),
        ("f4", 255, 255),
    ],
)
def test_white_is_that_of_the_bits_in_use(dtype, largest, white):
    assert white_level(np.dtype(dtype), lambda: largest) == white


def test_what_lies_under_zero_alpha_is_not_data(command, tmp_path, pair):
    (sharp, image), seen = pair, np.indices(pair[1].shape).sum(0) > 90
    pixels = np.rint(np.dstack([image * seen, 65535 * seen])).astype(np.uint16)
    tvr.io.write(tmp_path / "in.png", pixels)
    command("deblur", "in.png", "-o", "out.png", "--psf", "disk:5")
    restored = tvr.io.read(tmp_path / "out.png").data
    assert gain(sharp, image, restored, seen) > 6.5
    assert not restored[~seen].any()


@pytest.mark.parametrize("ink", [0, 255])
@pytest.mark.parametrize("letterbox", [False, True])
def test_lettering_and_a_scale_bar_stay(camera, ink, letterbox, rng):
    page = Image.fromarray(eight_bits(rng.normal(0.3 + 0.4 * camera[100:260, 180:340], 0.02)))
    pen = ImageDraw.Draw(page)
    pen.fontmode = "1"
    pen.text((50, 120), "2.5 mm  x 400", ink, ImageFont.load_default(12))
    pen.line((8, 126, 40, 126), ink)
    image = np.array(page)
    drawn = image == ink
    image[:12] = ink if letterbox else image[:12]
    assert np.abs(tvr.restore(image, None)[drawn] - ink).max() < 60


@pytest.mark.parametrize("lost", ["column", "scattered"])
def test_lost_pixels_are_no_lettering(camera, lost, rng):
    image = eight_bits(rng.normal(0.3 + 0.4 * camera[100:260, 180:340], 0.02))
    image[np.s_[:, 70] if lost == "column" else rng.random(image.shape) < 0.15] = 0
    result = tvr.restore(image, None)
    assert result.min() > 50
    assert f"{np.count_nonzero(image == 0)} values filled with 0" in result.notes[0]


def test_a_star_one_pixel_wide_is_no_hot_pixel(rng):
    sky = np.zeros((120, 120))
    sky[10::20, 10::20] = np.geomspace(3e3, 3e4, 36).reshape(6, 6)
    image = rng.poisson(ndimage.gaussian_filter(sky, 0.45) + 200).astype(np.uint16)
    image[20, 20], image[60, 80] = 5000, 9000
    result = tvr.restore(image, None)
    assert "allowed for 2 values hot or dead" in result.notes and result[20, 20] < 300
    np.testing.assert_allclose(result[10::20, 10::20], image[10::20, 10::20], rtol=0.1)


@pytest.mark.parametrize(("period", "angle"), [(5, 0), (7, 0.5), (4.3, 0.8)])
def test_a_weave_is_no_noise(camera, period, angle, rng):
    rows, columns = np.indices((200, 200)) * 2 * np.pi / period
    warp, weft = (
        np.sin(np.cos(a) * rows + np.sin(a) * columns) for a in (angle, angle + np.pi / 2)
    )
    cloth = 0.3 + 0.12 * warp * weft + 0.3 * ndimage.gaussian_filter(camera[:200, 150:350], 6)
    assert tvr.estimate_noise(rng.normal(cloth, 0.01)).std == pytest.approx(0.01, rel=0.15)
