"""Grids of PSFs in the command: stored, read back, drawn and streamed."""

import numpy as np
import pytest
from scenes import gain

import tvrestore as tvr

GRID = tvr.psf.Grid([[tvr.psf.motion(9, 60 * j + 20 * i) for j in range(3)] for i in range(2)])


def store(name, kernels, **more):
    np.savez(name, **{"format": "tvrestore PSF grid", "version": 1, "kernels": kernels} | more)


@pytest.fixture
def sharp(typed, camera):
    sharp = camera[100:200, 150:330]
    tvr.io.write("sharp.tif", sharp)
    store("grid.npz", GRID.kernels[None])
    typed("degrade sharp.tif -o soft.tif --psf grid.npz")
    return sharp


def test_a_grid_is_read_stored_and_drawn(typed, sharp):
    soft = tvr.io.read("soft.tif").data
    np.testing.assert_allclose(soft, tvr.degrade(sharp, GRID), atol=1e-6)
    typed("deblur soft.tif -o a.tif --psf grid.npz --weight 1e-3 --save-psf b.npz --preview p.png")
    np.testing.assert_array_equal(tvr.io.read("a.tif").data, tvr.deblur(soft, GRID, 1e-3).image)
    np.testing.assert_array_equal(np.load("b.npz")["kernels"], GRID.kernels[None])
    panel = tvr.io.read("p.png").data[22:, 2 * 184 :, 0]
    lit = panel[: GRID.mosaic().shape[0] * 5, : GRID.mosaic().shape[1] * 5][::5, ::5] > 128
    assert (lit == (GRID.mosaic() > 0.25)).mean() > 0.95


def test_another_format_gets_the_middle_and_a_warning(typed, sharp):
    assert "middle alone" in typed(
        "deblur soft.tif -o a.tif --psf grid.npz --weight 1 --save-psf b.npy"
    )
    np.testing.assert_allclose(np.load("b.npy"), GRID.at(0.5, 0.5))


def test_it_is_streamed_and_swept(typed, sharp):
    typed("deblur soft.tif -o a.zarr --psf grid.npz --weight 1e-3")
    assert gain(sharp, tvr.io.read("soft.tif").data, tvr.io.read("a.zarr").data) > 6
    typed("deblur soft.tif --psf grid.npz --weight 1e-3 --tol 0.1 --sweep sheet.png")
    assert tvr.io.read("sheet.png").data.shape[0] == 5 * 122


def test_it_follows_the_files_order_of_axes(typed, sharp):
    np.save("turned.npy", sharp.T)
    typed("degrade turned.npy -o soft.npy --psf grid.npz --axes XY")
    np.testing.assert_allclose(np.load("soft.npy").T, tvr.io.read("soft.tif").data, atol=1e-6)


def test_a_range_of_depths(typed, rng):
    tvr.io.write("a.tif", rng.poisson(20, (8, 20, 20)).astype("u2"), axes="ZYX")
    optics = "na=1.3,wavelength=520,n=1.515,n_sample=1.33,voxel_size=300x110x110,size=7"
    more = "--weight 1 --save-psf g.npz --preview p.png"
    typed(f"deblur a.tif -o b.tif --psf widefield:{optics},depth=0..4000 {more}")
    expected = tvr.psf.widefield(
        na=1.3,
        wavelength=520,
        n=1.515,
        n_sample=1.33,
        voxel_size=(300, 110, 110),
        size=7,
        depth=(0, 4000),
    )
    np.testing.assert_allclose(np.load("g.npz")["kernels"][0], expected.kernels)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"version": 2}, "needs a later tvrestore"),
        ({"format": "other"}, "no grid of PSFs"),
        ({"kernels": np.ones((2, 2))}, "have the shape"),
        ({"kernels": np.array([None])}, "allow_pickle"),
    ],
)
def test_a_bad_file_is_named(typed, sharp, parts, words):
    store("bad.npz", **{"kernels": GRID.kernels[None]} | parts)
    assert words in typed("deblur soft.tif -o a.tif --psf bad.npz", status=1)
