from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import integrate, special

import tvrestore as tvr

OIL = {"na": 1.4, "wavelength": 520, "n": 1.515}


def width(profile, step):
    half = profile[len(profile) // 2 :] / profile.max()
    return 2 * step * np.interp(-0.5, -np.minimum.accumulate(half), np.arange(len(half)))


def test_a_low_aperture_gives_born_and_wolfs_pattern():
    psf = tvr.psf.widefield(
        na=0.1, wavelength=500, n=1, voxel_size=(20000, 200, 200), size=(9, 41, 41)
    )
    k = 2 * np.pi / 500
    for z, x in ((0, 5), (0, 12), (2, 0), (3, 9), (4, 20)):
        u, v = k * 0.01 * 20000 * z, k * 0.1 * 200 * x
        field = integrate.quad(
            lambda p, u=u, v=v: 2 * special.j0(v * p) * np.exp(0.5j * u * p**2) * p,
            0,
            1,
            complex_func=True,
        )[0]
        assert psf[4 + z, 20, 20 + x] / psf.max() == pytest.approx(abs(field) ** 2, abs=0.006)


def test_pixels_are_integrated_and_planes_keep_their_light():
    fine = tvr.psf.widefield(**OIL, voxel_size=(60, 60), size=63)
    coarse = tvr.psf.widefield(**OIL, voxel_size=(180, 180), size=21)
    np.testing.assert_allclose(
        coarse, fine.reshape(21, 3, 21, 3).sum((1, 3)), atol=0.01 * coarse.max()
    )
    planes = tvr.psf.widefield(**OIL, voxel_size=(300, 100, 100), size=(7, 129, 129)).sum((1, 2))
    assert planes.max() / planes.min() < 1.01


def test_a_closed_pinhole_squares_the_psf_and_an_open_one_does_not():
    keywords = OIL | {"voxel_size": (20, 20), "size": 41}
    wide = tvr.psf.widefield(**keywords)
    np.testing.assert_allclose(
        tvr.psf.confocal(**keywords, pinhole=0), wide**2 / np.sum(wide**2), atol=1e-4
    )
    assert width(tvr.psf.confocal(**keywords, pinhole=4)[20], 20) == pytest.approx(
        width(wide[20], 20), rel=0.03
    )


def test_another_index_in_the_sample_makes_it_longer_and_lopsided():
    keywords = OIL | {"na": 1.2, "voxel_size": (100, 100, 100), "size": (61, 5, 5)}
    matched, deep = (
        tvr.psf.widefield(**keywords, **more)[:, 2, 2]
        for more in ({}, {"n_sample": 1.33, "depth": 10000})
    )
    np.testing.assert_allclose(matched, matched[::-1], rtol=1e-6)
    assert (
        abs(deep.argmax() - 30) <= 1
        and deep.max() / deep.sum() < 0.8 * matched.max() / matched.sum()
    )
    assert np.abs(deep - deep[::-1]).max() > 0.1 * deep.max()


def test_airy_and_moffat_have_their_stated_sizes():
    ring = tvr.psf.airy(10)
    assert ring[len(ring) // 2, len(ring) // 2 :][:15].argmin() == 10
    star = tvr.psf.moffat(8, 3)
    assert width(star[len(star) // 2], 1) == pytest.approx(8, rel=0.02)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"na": 1.6}, "below n"),
        ({"voxel_size": (0.1, 0.1)}, "one unit"),
        ({"voxel_size": 100}, "z, y, x"),
        ({"size": 4}, "odd"),
    ],
)
def test_bad_optics_are_named(change, words):
    with pytest.raises(ValueError, match=words):
        tvr.psf.widefield(**OIL | {"voxel_size": (100, 100)} | change)


@pytest.mark.parametrize(
    "psf",
    [
        tvr.psf.disk(9),
        tvr.psf.disk(4),
        tvr.psf.gaussian(3, 9),
        tvr.psf.motion(9, 30),
        np.exp(-np.hypot(*np.indices((31, 31)) - 15) / 2),
    ],
)
def test_prepare_keeps_a_clean_psf_wherever_its_origin(psf):
    for given in (psf, np.fft.ifftshift(np.pad(psf, 8))):
        assert tvr.psf.prepare(given).max() == pytest.approx(psf.max() / psf.sum(), rel=0.05)


def test_later_slices_are_focused_deeper_as_in_gibson_and_lannis_formula():
    keywords = OIL | {"na": 1.2, "n_sample": 1.33, "depth": 10_000, "size": (61, 3, 3)}
    ours, turned = (
        tvr.psf.widefield(**keywords, voxel_size=(100, 30, 30), upside_down=turn)[:, 1, 1]
        for turn in (False, True)
    )
    rays, focus = np.linspace(0, 1.2, 1000), np.arange(5000, 20_000, 100)[:, None]
    path = 10_000 * np.sqrt(1.33**2 - rays**2) - focus * np.sqrt(1.515**2 - rays**2)
    line = np.abs(np.exp(2j * np.pi / 520 * path) @ rays) ** 2
    line = line[line.argmax() - 30 : line.argmax() + 31]
    assert np.corrcoef(line, ours)[0, 1] > 0.98 > np.corrcoef(line, turned)[0, 1]
    np.testing.assert_allclose(turned, ours[::-1], rtol=1e-9)


def test_a_sheet_lights_each_plane_as_its_gaussian_does():
    optics = {"na": 0.3, "wavelength": 520, "n": 1.333, "voxel_size": (250, 400, 400)}
    sheet = tvr.psf.lightsheet(**optics, thickness=2000)
    assert width(sheet.sum((1, 2)), 250) == pytest.approx(2000, rel=0.02)
    assert sheet[0].sum() < 1e-3 * sheet.sum((1, 2)).max()
    wide, middle = tvr.psf.widefield(**optics, size=sheet.shape), len(sheet) // 2
    np.testing.assert_allclose(sheet[middle] / sheet.max(), wide[middle] / wide.max())
    with pytest.raises(ValueError, match="thickness"):
        tvr.psf.lightsheet(**optics, thickness=0)


def typed_psf(typed, line):
    said = typed(
        f"deblur in.tif -o out.tif --overwrite --weight 1 --tol 0 --max-iter 1 --save-psf psf.npy {line}"
    )
    return np.load("psf.npy"), said


@pytest.mark.slow
def test_a_typed_widefield_psf_reaches_through_the_whole_stack(typed):
    tvr.io.write("in.tif", np.ones((40, 8, 8), np.float32), axes="ZYX")
    line = "--psf widefield:na=1.4,wavelength=520,n=1.515,voxel_size=1000x2000x2000"
    assert len(typed_psf(typed, line)[0]) == 79
    assert len(typed_psf(typed, f"{line},size=9")[0]) == 9
    sheet = line.replace("widefield", "lightsheet")
    assert len(typed_psf(typed, f"{sheet},thickness=2000")[0]) == 9
    assert "thickness=2000" in typed(f"deblur in.tif -o none.tif {sheet}", status=1)


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_a_negative_z_step_turns_the_psf_round(typed, flavour):
    line = "--psf widefield:na=1.2,wavelength=520,n=1.515,voxel_size=300,n_sample=1.33,depth=9000,size=9"
    found = {}
    for step in (0.3, -0.3):
        planes = {"Plane": {"PositionZ": list(step * np.arange(6))}}
        metadata = {"axes": "ZYX"} | ({"spacing": step} if flavour == "imagej" else planes)
        tifffile.imwrite("in.tif", np.ones((6, 8, 8), "f4"), metadata=metadata, **{flavour: True})
        found[step], said = typed_psf(typed, line)
        assert ("upside down" in said) == (step < 0)
    np.testing.assert_allclose(found[-0.3], found[0.3][::-1], rtol=1e-5)
    Path("out.tif").replace("in.tif")  # which has kept the sign
    np.testing.assert_array_equal(typed_psf(typed, line)[0], found[-0.3])
    np.testing.assert_array_equal(typed_psf(typed, f"{line},upside_down=0")[0], found[0.3])
