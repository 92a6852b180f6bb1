"""The network that mends a PSF's taps, and its fit."""

import numpy as np
import pytest
from scenes import blurred
from scipy import ndimage, signal

import tvrestore as tvr
from benchmarks.fitting import mending as fitting
from benchmarks.scenes import camera as simulated
from tvrestore import backends
from tvrestore.blind import mending
from tvrestore.estimation.luminance import Luminance
from tvrestore.estimation.taps import centred, likeness, pruned
from tvrestore.fitted.convolutional import STRIDES, answer
from tvrestore.model.observation import Observation


def mended(image, psf):
    picture = Luminance(Observation.of(image, None, None), (image.min(), image.max()))
    return mending.mended(picture, psf, backends.select("auto", 1, image), map)


def test_the_layers_are_scipys_correlations(rng):
    layers, x = fitting.fresh(3, rng), np.float32(rng.standard_normal((9, 12, 3)))
    expected = x
    for n, (layer, stride) in enumerate(zip(layers, STRIDES, strict=True)):
        taps = np.zeros((2 * stride + 1, 2 * stride + 1, expected.shape[-1], layer.shape[1]))
        taps[::stride, ::stride] = layer[:-1].reshape(3, 3, *taps.shape[2:])
        seen = np.pad(expected.clip(0) if n else expected, [(stride, stride)] * 2 + [(0, 0)])
        new = np.dstack([signal.correlate(seen, one, "valid") for one in np.moveaxis(taps, -1, 0)])
        expected = new + layer[-1] + (expected if 0 < n < len(layers) - 1 else 0)
    np.testing.assert_allclose(answer(layers, x), expected[..., 0], atol=1e-5)


def test_the_fits_slopes_are_those_of_differences(rng):
    layers, x = fitting.fresh(3, rng), np.float32(rng.standard_normal((9, 12, 3)))
    answer(layers, x, kept := [])
    slopes = [*fitting.backwards(layers, kept, np.ones((9, 12), np.float32))][::-1]
    for n, slope in enumerate(slopes):
        nudge = 1e-3 * slope / np.linalg.norm(slope)
        up, down = ([*layers[:n], layers[n] + d, *layers[n + 1 :]] for d in (nudge, -nudge))
        change = np.sum(answer(up, x) - answer(down, x), dtype=float) / 2
        assert change == pytest.approx(np.sum(slope * nudge), rel=0.03)
    taps, truth = tvr.psf.gaussian(1.5, 11), tvr.psf.disk(7)
    nudge = (tvr.psf.gaussian(1, 11) - taps) / 100
    up, down = (fitting.loss_of(taps + d, truth)[0] for d in (nudge, -nudge))
    expected = np.sum(fitting.loss_of(taps, truth)[1] * nudge)
    assert (up - down) / 2 == pytest.approx(expected, rel=0.03)


def test_a_rough_psf_comes_nearer_to_the_true_one(camera):
    shares = []
    for rng in map(np.random.default_rng, range(4)):
        psf = centred(pruned(simulated.shake(rng, 14), 0.01))
        image = blurred(camera[60:340, 120:400], psf)[1]
        rough = ndimage.gaussian_filter(ndimage.rotate(np.pad(psf, 4), 12, order=1), 1)
        rough = centred(pruned(rough, 0.1))
        found = mended(image + 0.005 * rng.standard_normal(image.shape), rough)
        assert found.min() >= 0 and found.sum() == pytest.approx(1)
        shares.append((1 - likeness(found, psf)) / (1 - likeness(rough, psf)))
    assert max(shares) < 1 and np.mean(shares) < 0.5


def test_a_false_psf_shrinks(camera, rng):
    image = camera[60:340, 120:400] + 0.005 * rng.standard_normal((280, 280))
    assert mended(image, tvr.psf.motion(7, 30)).max() > 0.6
