"""The solve of `restore`, which trusts a PSF as far as it fits."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from oracle import blur_matrix, difference_matrices, minimum
from scenes import blurred, eight_bits, gain, night
from scipy import ndimage

import tvrestore as tvr
from tvrestore import backends
from tvrestore.model.cells import CellMap
from tvrestore.model.forward import Convolution
from tvrestore.model.model import Model
from tvrestore.operators.kernel import Kernel
from tvrestore.problems.inverse import InverseProblem
from tvrestore.solvers.admm import ADMM
from tvrestore.solvers.loop import Limits, run

STREAK = tvr.psf.motion(15, 30)
BENT = np.pad(tvr.psf.motion(13, 0), ((3, 3), (0, 0)))
BENT[len(BENT) // 2 : len(BENT) // 2 + 4, -1] = BENT.max()


@pytest.fixture
def shaken(camera, rng):
    sharp, image = blurred(camera[60:260, 130:350], STREAK)
    return sharp, rng.normal(image, 0.004)


@pytest.mark.parametrize("name", ["cpu", "numpy"])
def test_weighted_steps_reach_the_weighted_optimum(name, rng):
    data, psf = rng.random((1, 8, 9)), np.ones((3, 3)) / 9
    weights, factors = rng.uniform(0.05, 2, (2, *data.shape))
    model = Model(Convolution(Kernel(psf[None])), boundary="periodic")
    problem = InverseProblem(data, 0.02, model, backends.select(name, 1, data), weights=weights)
    problem.regulariser.factors = factors
    found = run(problem, ADMM(0.3), Limits(0, 2000)).x.ravel()
    x = cp.Variable(data.size)
    misfit = blur_matrix((8, 9), psf, "periodic") @ x - data.ravel()
    edges = cp.norm(cp.vstack([d @ x for d in difference_matrices((8, 9), True)]), axis=0)
    objective = weights.ravel() @ cp.square(misfit) / 2 + 0.02 * factors.ravel() @ edges
    best = minimum(objective)
    x.value = found
    assert objective.value == pytest.approx(best, rel=1e-5)


def test_a_true_psf_loses_nothing(shaken):
    sharp, image = shaken
    result, plain = tvr.restore(image, STREAK), tvr.deblur(image, STREAK, refine=True)
    assert result.notes == () and gain(sharp, plain, result) > -0.15


def test_a_wrong_psf_gives_a_mild_picture(shaken):
    (sharp, image), wrong = shaken, tvr.psf.motion(17, 40)
    result = tvr.restore(image, wrong)
    assert gain(sharp, image, result) > 2
    assert gain(sharp, tvr.deblur(image, wrong, refine=True), result) > 0.05


def test_a_long_streak_of_the_wrong_length_does_not_echo(camera, rng):
    sharp, image = blurred(camera, tvr.psf.motion(60, 10))
    image = rng.normal(image, 0.002)
    assert gain(sharp, image, tvr.restore(image, tvr.psf.motion(54, 10), refine=False)) > 2.5


@pytest.mark.filterwarnings("ignore:the PSF does not hold")
def test_a_slightly_soft_background_stays_too(astronaut, rng):
    scene, streak = astronaut[20:320, 80:460].mean(-1), tvr.psf.motion(21, 0)
    image = scene.copy()
    image[:, 95:253] = tvr.degrade(scene, streak)[:, 95:253]
    image = rng.normal(image, 0.004)
    change = (tvr.restore(image, streak, refine=False).image - image)[:200, 280:]
    assert change.std() < 0.007


@pytest.fixture
def moving(camera, rng):
    """Only the left half is blurred."""
    sharp, image = blurred(camera[250:420, 100:500], STREAK)
    image[:, 200:] = sharp[:, 200:]
    return sharp, rng.normal(image, 0.004)


def test_where_the_psf_does_not_hold_the_picture_stays(moving):
    sharp, image = moving
    with pytest.warns(UserWarning, match="does not hold in [45]\\d%"):
        result = tvr.restore(image, STREAK)
    assert "as it came" in result.notes[0]
    change = np.abs(result.image - image)[:, 215:]
    assert np.mean(change < 1e-6) > 0.9 and change.std() < 0.004
    assert gain(sharp, image, result, np.s_[:, :130]) > 3


def test_lamps_are_gathered_without_dark_rings(camera, rng):
    sharp, image = night(camera, BENT, rng)
    result = tvr.restore(image, BENT)
    around = ndimage.maximum_filter(sharp > 200, 25) & ~ndimage.maximum_filter(sharp > 200, 7)
    assert "allowed for a camera's curve" in result.notes
    assert gain(sharp, image, result, around) > 12
    assert gain(sharp, tvr.deblur(image, BENT, mask="auto"), result, around) > 3


@pytest.mark.parametrize("curve", [1, 2.2])
def test_a_curve_is_taken_only_where_there_is_one(camera, curve, rng):
    sharp, light = blurred(camera[60:260, 130:350] ** curve, STREAK)
    image = eight_bits(rng.normal(light.clip(0) ** (1 / curve), 0.004))
    result = tvr.restore(image, STREAK)
    assert ("allowed for a camera's curve" in result.notes) == (curve > 1)
    assert gain(255 * sharp ** (1 / curve), image, result) > 8


def test_a_cropped_map_is_the_maps_crop(rng):
    cells, region = CellMap(rng.random((1, 5, 7)), (8.0, 8.0), (0, 0)), np.s_[6:30, 11:50]
    np.testing.assert_allclose(
        cells.cropped(region).at_pixels((24, 39)), cells.at_pixels((40, 56))[:, *region]
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the PSF does not hold")
@pytest.mark.parametrize("kind", ["moving", "night"])
def test_tiles_dask_and_numpy_agree(kind, moving, camera, rng):
    image, psf = (
        (255 * moving[1], STREAK)
        if kind == "moving"
        else (night(camera, BENT, rng, 400)[1][:130], BENT)
    )
    whole = tvr.restore(image := image.astype(np.float32), psf)
    others = {
        "Dask": tvr.restore(da.from_array(image, 200), psf).compute(),
        "NumPy": tvr.restore(image, psf, backend="numpy"),
    }
    assert whole.notes
    for name, other in others.items():
        assert other.notes[0] == whole.notes[0]
        assert np.abs(other.image - whole.image).mean() < 0.25, name
