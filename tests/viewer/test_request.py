"""What the plugin makes of a layer's axes, units and alpha. It needs no viewer."""

from types import SimpleNamespace

import numpy as np
import pytest

import tvrestore as tvr
from tvrestore.napari.axes import voxel_nanometres
from tvrestore.napari.request import Request


def layer(data, scale, units, labels=None, rgb=False):
    about = {"scale": np.array(scale), "units": units.split(), "axis_labels": labels or "???"}
    return SimpleNamespace(data=data, name="a", multiscale=False, rgb=rgb, ndim=len(scale), **about)


def restored(one):
    """The code that is shown gives the same."""
    request, names = (
        Request(one, "none", {}, None, 1),
        {"viewer": SimpleNamespace(layers={"a": one})},
    )
    exec(request.code(), names)
    image = request.run(lambda _: None).image
    np.testing.assert_array_equal(image[..., :3] if one.rgb else image, names["result"].image)
    return image


@pytest.mark.parametrize(
    ("units", "labels", "keywords"),
    [
        ("s um um", None, {"batch_axis": 0}),
        ("pixel um um", ("Time", "y", "x"), {"batch_axis": 0}),
        ("mm um um", None, {"spacing": (3.0, 1.0, 1.0)}),
        ("pixel um um", None, {}),
    ],
)
def test_time_is_not_depth_and_each_axis_has_its_own_unit(rng, units, labels, keywords):
    data = rng.normal(100, 5, (5, 16, 16)) + 40 * np.tri(16)
    found = restored(layer(data, (0.0003, 0.1, 0.1), units, labels))
    np.testing.assert_array_equal(found, tvr.restore(data, None, **keywords).image)


def test_a_film_has_a_flat_voxel_and_takes_no_deep_psf():
    film = layer(np.ones((5, 16, 16)), (2, 0.1, 100), "s um nm")
    assert voxel_nanometres(film) == (100, 100)
    with pytest.raises(ValueError, match="time or channels"):
        Request(film, "from a layer", {}, film, 1)


def test_alpha_is_carried_and_what_it_hides_is_left_out(rng):
    data = rng.normal(150, 5, (32, 32, 4))
    data[:, :8] = 0
    found = restored(layer(data, (1, 1), "pixel pixel", rgb=True))
    np.testing.assert_array_equal(found[..., 3], data[..., 3])
    assert abs(found[:, 8, :3].mean() - 150) < 2
