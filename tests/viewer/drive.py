"""Uses the plugin in a real viewer, as a person would. It saves a screenshot to the path given."""

import sys
import time

import napari
import numpy as np
from qtpy.QtWidgets import QApplication
from scipy import ndimage, signal
from skimage import data

import tvrestore as tvr

viewer = napari.Viewer()
viewer.window.resize(1280, 800)
_, widget = viewer.window.add_plugin_dock_widget("tvrestore", "Restore")


def wait(until=lambda: not widget.is_busy):
    deadline = time.monotonic() + 200
    while not until():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.01)


def restored():
    """The new layer, and what the Python call that is shown gives."""
    widget.start.native.click()
    wait()
    assert widget.message.value.startswith("Weight"), widget.message.value
    names = {"viewer": viewer}
    exec(widget.code.value, names)
    return viewer.layers[-1], names["result"].image


widget.start.native.click()
assert "choose an image layer" in widget.message.value

rng = np.random.default_rng(0)
psf = tvr.psf.widefield(na=1.3, wavelength=520, n=1.515, voxel_size=(300, 100, 100))
spots = ndimage.gaussian_filter(3e4 * (rng.random((2, 12, 40, 48)) < 0.003), (0, 0.5, 0.8, 0.8))
counts = rng.poisson(signal.fftconvolve(spots, psf[None], "same").clip(0) + 5)
stack = viewer.add_image(
    counts,
    name='it\'s "cells"',
    scale=(1, 0.3, 0.1, 0.1),
    units=("pixel", "um", "um", "um"),
    metadata={"na": 1.3},
    colormap="green",
)
widget.layer.value, widget.kind.value = stack, "widefield"
assert (widget.voxel.value, widget.numbers["na"].value) == ("300, 100, 100", 1.3)
layer, expected = restored()
np.testing.assert_array_equal(layer.data, expected)
assert tvr.isnr(spots + 5, counts, layer.data) > 1
assert (list(layer.scale), layer.units, layer.colormap.name) == (
    list(stack.scale),
    stack.units,
    "green",
)

widget.start.native.click()
wait(lambda: widget.message.value.startswith("Step"))
widget.cancel.native.click()
widget._thread.submit(int).result()
QApplication.processEvents()
assert (len(viewer.layers), widget.message.value) == (2, "Cancelled.")

widget.numbers["na"].value = 1.9
widget.start.native.click()
wait()
assert "must be below n" in widget.message.value

viewer.layers.clear()
sharp = data.astronaut()[:320, 60:420]
shaky = (
    np.rint(tvr.degrade(sharp, tvr.psf.motion(17, 30), 1, channel_axis=-1, rng=0))
    .clip(0, 255)
    .astype(np.uint8)
)
widget.layer.value, widget.kind.value = viewer.add_image(shaky, name="shaky"), "automatic"
widget.strength.value = 1.2
wait()
assert viewer.layers[-1].name == "tvrestore preview", widget.message.value
layer, expected = restored()
np.testing.assert_array_equal(layer.data, np.rint(expected).clip(0, 255))
assert layer.rgb and len(viewer.layers) == 2 and tvr.isnr(sharp, shaky, layer.data) > 4

viewer.grid.enabled, viewer.grid.stride = True, -1
viewer.reset_view()
for notice in QApplication.allWidgets():
    if type(notice).__name__ == "NapariQtNotification":
        notice.hide()
drawn = time.monotonic() + 1
wait(lambda: time.monotonic() > drawn)
viewer.screenshot(sys.argv[1], canvas_only=False, flash=False)

# In a viewer of its own, since napari can crash once its layers have been cleared twice.
first, viewer = viewer, napari.Viewer()
_, widget = viewer.window.add_plugin_dock_widget("tvrestore", "Restore")
scene = data.astronaut().mean(-1)
rolled = sum(ndimage.rotate(scene, a / 6, reshape=False, order=1) for a in range(-10, 11)) / 21
film = rng.normal(rolled[None, 20:-20, 20:-20], 1)
widget.layer.value = viewer.add_image(film, name="film", units=("s", "um", "um"))
widget.kind.value, widget.strength.value = "varying over the frame", 1.1
wait()
assert viewer.layers[-1].name == "tvrestore preview", widget.message.value
layer, expected = restored()
assert layer.name == "film PSFs" and "batch_axis=0" in widget.code.value
np.testing.assert_allclose(layer.scale * layer.data.shape, film.shape[1:])
assert tvr.isnr(scene[None, 20:-20, 20:-20], film, viewer.layers[-2].data) > 2
viewer.close()
first.close()
