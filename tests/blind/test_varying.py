"""Finding a blur that varies: in a photograph, and from stars or beads."""

import numpy as np
import pytest
from scenes import gain
from scipy import ndimage
from skimage import data

import tvrestore as tvr

SCENE = data.stereo_motorcycle()[1][20:460, 100:680].mean(-1)
ROWS, COLUMNS = (np.linspace(-0.5, 0.5, n) for n in SCENE.shape)
RADII = np.hypot(ROWS[:, None], COLUMNS)


def taken(light):
    return np.rint(np.random.default_rng(0).normal(light, 1)).clip(0, 255).astype("u1")


def rolled(scene=SCENE, degrees=3):
    turns = (
        ndimage.rotate(scene, a, reshape=False, order=1, mode="reflect")
        for a in np.linspace(-0.5, 0.5, 25) * degrees
    )
    return taken(sum(turns) / 25)


def defocused(diameters, scene=SCENE):
    shares = ((np.maximum(1 - abs(diameters - d), 0), tvr.psf.disk(d)) for d in range(1, 14))
    return taken(sum(ndimage.convolve(w * scene, psf) for w, psf in shares if w.any()))


def test_restore_undoes_a_roll_and_says_so():
    result = tvr.restore(image := rolled())
    assert "varies over the frame (streaks)" in result.notes[0] and gain(SCENE, image, result) > 3.5
    side, top = (
        tvr.psf.Grid([[result.psf_grid.at(*at)]]).kernels[0, 0] for at in ((0.5, 0.05), (0.05, 0.5))
    )
    assert side.sum(1).max() < 0.2 < side.sum(0).max() and top.sum(0).max() < 0.2 < top.sum(1).max()


def test_a_scenes_own_softness_does_not_hide_a_roll():
    soft = ndimage.gaussian_filter(SCENE, 1.5)
    result = tvr.restore(image := rolled(soft), "grid")
    assert "(streaks)" in result.notes[0] and gain(soft, image, result) > 3


@pytest.mark.slow
def test_a_slight_roll_is_found_behind_softness_that_one_psf_would_undo():
    soft = ndimage.gaussian_filter(SCENE, 1.1)
    result = tvr.restore(image := rolled(soft, 1.8))
    assert "(streaks)" in result.notes[0] and gain(soft, image, result) > 6


@pytest.mark.slow
def test_a_soft_ground_behind_an_even_defocus_stays_soft():
    portrait = defocused(np.where(RADII < 0.27, 1, 8)).astype(float)
    result = tvr.restore(image := taken(ndimage.convolve(portrait, tvr.psf.disk(7))))
    assert result.psf_grid is None and gain(portrait, image, result) > 7


@pytest.mark.slow
def test_soft_corners_and_a_soft_subject_are_sharpened():
    for diameters in (1 + 22 * RADII**2, np.where(RADII < 0.3, 9, 1)):
        result = tvr.restore(image := defocused(diameters))
        assert result.psf_grid and gain(SCENE, image, result) > 1
    assert result.psf_grid.at(0, 0).max() == 1
    assert np.abs(result.image - image)[RADII > 0.5].mean() < 1.5  # the noise is 1


@pytest.mark.filterwarnings("ignore:the PSF is doubtful")
def test_a_soft_background_is_sharpened_only_if_asked():
    image = defocused(np.where(RADII < 0.27, 1, 8))
    assert tvr.restore(image).psf.size == 1
    grid = tvr.psf.estimate(image, grid=(5, 6), kind="disk")
    assert grid.counts == (5, 6) and grid.at(0.5, 0.5).max() > 0.25 > 0.04 > grid.at(0.9, 0.1).max()


def test_a_node_with_no_edges_borrows():
    scene = SCENE.copy()
    scene[:170, :200] = 120
    grid = tvr.psf.estimate(defocused(1 + 22 * RADII**2, scene), grid=True)
    blank, busy = (np.sum(grid.at(*at) ** 2) ** -0.5 for at in ((0.15, 0.15), (0.85, 0.85)))
    assert 0.6 < blank / busy < 1.5


@pytest.mark.parametrize("counts", [True, (1, 3)])
def test_an_even_blur_gives_one_psf_at_every_node(counts):
    grid = tvr.psf.estimate(defocused(np.full(SCENE.shape, 9))[:300, :300], grid=counts)
    assert (grid.kernels == grid.kernels[0, 0]).all() and grid.kernels.shape[2:] == (9, 9)


def test_a_small_picture_and_bad_counts_are_named():
    with pytest.warns(UserWarning, match="a grid needs 256 pixels"):
        assert tvr.psf.estimate(SCENE[:100, :100], grid=True).counts == (1, 1)
    for counts in (0, (2, 2, 2), 2.5, "many"):
        with pytest.raises(ValueError, match="counts of nodes"):
            tvr.psf.estimate(SCENE, grid=counts)


def astigmatic(row, column, offset=(0, 0)):
    """Drawn out away from the middle."""
    place = np.array([row, column]) - 0.5
    spread = np.linalg.inv(1.3 * np.eye(2) + 5 * np.outer(place, place))
    steps = np.indices((21, 21)) - 10 - np.reshape(offset, (2, 1, 1))
    psf = np.exp(-np.einsum("iyx,ij,jyx->yx", steps, spread, steps) / 2)
    return psf / psf.sum()


@pytest.fixture(scope="module")
def sky():
    rng, scene = np.random.default_rng(0), np.full((400, 400), 150.0)
    for at in np.indices((12, 12)).reshape(2, -1).T * 32 + 18 + rng.uniform(0, 10, (144, 2)):
        top, left = at.astype(int) - 10
        scene[top : top + 21, left : left + 21] += 4e4 * astigmatic(*at / 399, at % 1)
    return rng.poisson(scene).astype("f4")


def test_stars_give_the_psf_of_each_place(sky):
    grid = tvr.psf.from_points(sky, size=21, grid=True)
    for place in ((0.5, 0.5), (0, 0), (1, 0), (0.5, 1), (0.8, 0.9)):
        assert np.abs(grid.at(*place) - astigmatic(*place)).sum() < 0.12
    assert np.abs(tvr.psf.from_points(sky, size=21) - astigmatic(0, 0)).sum() > 0.3


def test_stars_in_the_corners_come_out_as_high_as_in_the_middle(sky):
    def corners_over_middle(image):
        heights = np.asarray(image)[7:391, 7:391].reshape(12, 32, 12, 32).max((1, 3))
        return np.roll(heights, (2, 2), (0, 1))[:4, :4].mean() / heights[4:8, 4:8].mean()

    result = tvr.restore(sky, "stars:grid")
    assert corners_over_middle(sky) < 0.75 and abs(corners_over_middle(result) - 1) < 0.15
    assert "as a grid of" in result.notes[0]


def test_beads_show_how_a_stack_changes_across_it(rng):
    scene = np.zeros((21, 150, 150))
    scene[10, 15::24, 15::24] = 2e5
    true = tvr.psf.Grid([[[tvr.psf.gaussian((s + 0.6, s, s), 19) for s in (1.1, 1.6)]]])
    grid = tvr.psf.from_points(rng.poisson(tvr.degrade(scene + 20, true)), size=19, grid=(1, 3))
    assert grid.counts == (1, 1, 3)
    assert max(np.abs(grid.at(0, 0, x) - true.at(0, 0, x)).sum() for x in (0, 0.5, 1)) < 0.15


def test_too_few_stars_are_named(sky):
    with pytest.warns(UserWarning, match="too few to show"):
        tvr.psf.from_points(sky[:75, :75], grid=True)
    with pytest.raises(ValueError, match="no lone, bright"):
        tvr.psf.from_points(np.ones((50, 50)), grid=True)


def test_streaks_are_found_with_one_row_of_nodes():
    grid = tvr.psf.estimate(rolled(), kind="motion", grid=(1, 5))
    left, middle = grid.at(0.5, 0), grid.at(0.5, 0.5)
    assert grid.counts == (1, 5) and left.max() < middle.max()
