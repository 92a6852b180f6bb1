"""The dock widget: its controls, its preview, and its runs in a thread."""

from __future__ import annotations

import contextlib
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from magicgui import widgets
from napari import current_viewer
from napari.layers import Image as ImageLayer
from napari.utils import notifications
from qtpy.QtCore import QTimer

from tvrestore.napari.axes import voxel_nanometres
from tvrestore.napari.request import FOUND, MODELS, Request, pixels_of
from tvrestore.psf import Grid

_NUMBERS = {
    "na": ("Aperture", 1.4, 2),
    "wavelength": ("Emission, nm", 520, 20000),
    "n": ("Immersion index", 1.515, 3),
    "sigma": ("Sigma, pixels", 1.5, 100),
    "diameter": ("Diameter, pixels", 9, 500),
    "length": ("Length, pixels", 15, 1000),
    "angle": ("Angle, degrees", 0, 180),
}
_PREVIEW_SIDE = {2: 512, 3: 96}
_KEPT = ("scale", "rotate", "shear", "affine", "units", "axis_labels", "rgb", "gamma", "blending")
_PREVIEW = "tvrestore preview"


class _Cancelled(Exception):
    pass


class _Run:
    """What a thread and the widget share. Only the widget's timer touches the viewer."""

    def __init__(self, request: Request, box: tuple[slice, ...]) -> None:
        self.request, self.box, self.steps, self.cancelled = request, box, 0, threading.Event()
        self.future: Future[Any] = Future()

    def step(self, _: Any) -> None:
        self.steps += 1
        if self.cancelled.is_set():
            raise _Cancelled


class Restorer(widgets.Container):  # type: ignore[misc]
    def __init__(self, napari_viewer: Any = None) -> None:
        self._viewer, self._thread = napari_viewer or current_viewer(), ThreadPoolExecutor(1)
        self._run: _Run | None = None
        self._estimated: tuple[Any, Any] = (None, None)
        self.layer = widgets.ComboBox(choices=self._images, label="Layer")
        self.kind = widgets.ComboBox(choices=[*FOUND, "none", *MODELS, "from a layer"], label="PSF")
        self.psf_layer = widgets.ComboBox(choices=self._images, label="PSF layer")
        self.numbers = {
            name: widgets.FloatSpinBox(
                value=value, label=label, max=most, step=0.001 if most < 5 else 0.1
            )
            for name, (label, value, most) in _NUMBERS.items()
        }
        self.voxel = widgets.LineEdit(label="Voxel, nm")
        self.strength = widgets.FloatSlider(value=1, min=0.2, max=5, step=0.05, label="Strength")
        self.start, self.cancel = (
            widgets.PushButton(text="Restore"),
            widgets.PushButton(text="Cancel"),
        )
        self.progress = widgets.ProgressBar(min=0, max=0, label=" ")
        self.message, self.code = widgets.TextEdit(label="Report"), widgets.TextEdit(label="Python")
        self.message.read_only = self.code.read_only = True
        settings = [self.layer, self.kind, self.psf_layer, *self.numbers.values(), self.voxel]
        super().__init__(
            widgets=[
                *settings,
                self.strength,
                self.start,
                self.cancel,
                self.progress,
                self.message,
                self.code,
            ]
        )
        self._poll, self._pause = QTimer(interval=50), QTimer(interval=250, singleShot=True)
        self._poll.timeout.connect(self._look)
        self._pause.timeout.connect(lambda: self._begin(preview=True))
        self.layer.changed.connect(self._fill_in)
        self.kind.changed.connect(self._show)
        self.strength.changed.connect(lambda: self._pause.start())
        self.start.changed.connect(lambda: self._begin(preview=False))
        self.cancel.changed.connect(self._stop)
        for event in (self._viewer.layers.events.inserted, self._viewer.layers.events.removed):
            event.connect(self.reset_choices)
        self._fill_in()
        self._show()

    @property
    def is_busy(self) -> bool:
        return self._run is not None or self._pause.isActive()

    def _images(self, _: Any = None) -> list[tuple[str, Any]]:
        layers = (one for one in self._viewer.layers if isinstance(one, ImageLayer))
        return [(layer.name, layer) for layer in layers if layer.name != _PREVIEW]

    def _fill_in(self) -> None:
        if (layer := self.layer.value) is None:
            return
        self.voxel.value = ", ".join(f"{size:g}" for size in voxel_nanometres(layer))
        for name in MODELS["widefield"][:3]:
            with contextlib.suppress(KeyError, TypeError, ValueError):
                self.numbers[name].value = float(np.ravel(layer.metadata[name])[0])

    def _show(self) -> None:
        wanted = MODELS.get(self.kind.value, ())
        for name, box in (self.numbers | {"voxel_size": self.voxel}).items():
            box.visible = name in wanted
        self.psf_layer.visible = self.kind.value == "from a layer"
        self.cancel.enabled = self.progress.visible = self._run is not None
        self.start.enabled = self._run is None or bool(self._run.box)

    def _say(self, text: str) -> None:
        self.message.native.setPlainText(text)

    def _request(self) -> Request:
        numbers: dict[str, Any] = {name: round(box.value, 4) for name, box in self.numbers.items()}
        if "voxel_size" in MODELS.get(self.kind.value, ()):
            try:
                numbers["voxel_size"] = tuple(
                    map(float, self.voxel.value.replace(",", " ").split())
                )
            except ValueError:
                raise ValueError("the voxel size must be numbers, as in 300, 130, 130") from None
        return Request(
            self.layer.value,
            self.kind.value,
            numbers,
            self.psf_layer.value,
            round(self.strength.value, 3),
        )

    def _in_view(self, request: Request) -> tuple[slice, ...]:
        layer, side = request.layer, _PREVIEW_SIDE[request.rank]
        shape = pixels_of(layer).shape
        low, high = layer.corner_pixels * layer.downsample_factors[layer.data_level]
        box = [slice(0, n) for n in shape[: layer.ndim]]
        for axis in (layer.ndim - 2, layer.ndim - 1):
            span = int(np.clip(high[axis] - low[axis] + 1, 32, side))
            first = max(min(int(low[axis] + high[axis] + 1 - span) // 2, shape[axis] - span), 0)
            box[axis] = slice(first, first + span)
        if (apart := request.batch_axis) is not None:
            shown = round(layer.world_to_data(self._viewer.dims.point)[apart])
            frame = int(np.clip(shown, 0, shape[apart] - 1))
            box[apart] = slice(frame, frame + 1)
        return tuple(box)

    def _begin(self, preview: bool) -> None:
        if preview and self._run and not self._run.box:
            return  # the full run goes on
        self._pause.stop()
        self._stop()
        try:
            request = self._request()
        except ValueError as error:
            self._fail(error)
            return
        self.code.native.setPlainText(request.code())
        self._run = _Run(request, self._in_view(request) if preview else ())
        self._run.future = self._thread.submit(self._work, self._run)
        self._poll.start()
        self._show()

    def _work(self, run: _Run) -> Any:
        run.step(None)
        if not (run.box and isinstance(run.request.psf(), str)):
            return run.request.run(run.step, run.box)
        key = (id(run.request.layer.data), run.request.frame_in(run.box), run.request.psf())
        if self._estimated[0] != key:
            self._estimated = key, run.request.estimate(run.box)
        return run.request.run(run.step, run.box, run.request.in_view(self._estimated[1], run.box))

    def _stop(self) -> None:
        if self._run:
            self._run.cancelled.set()
            self._run = None
            self._say("Cancelled.")
        self._poll.stop()
        self._show()

    def _fail(self, error: BaseException) -> None:
        self._say(f"Error: {error}")
        notifications.show_error(str(error))

    def _look(self) -> None:
        if (run := self._run) is None:
            return
        if not run.future.done():
            self._say(
                "Measuring the noise and the blur." if run.steps < 2 else f"Step {run.steps - 1}."
            )
            return
        self._run = None
        self._stop()
        if error := run.future.exception():
            self._fail(error)
            return
        result = run.future.result()
        self._say(
            "; ".join([f"Weight {result.weight:.3g}, {result.iterations} steps", *result.notes])
        )
        self._add(run, result.image)
        if not run.box and isinstance(result.psf_grid, Grid):
            self._add_mosaic(run.request.layer, result.psf_grid)

    def _add_mosaic(self, source: Any, grid: Grid) -> None:
        """Over the picture, so that each PSF lies about where it holds."""
        mosaic = grid.mosaic().clip(0) ** 0.5
        scale = (
            source.scale[-2:]
            * pixels_of(source).shape[source.ndim - 2 : source.ndim]
            / mosaic.shape
        )
        place = {
            "scale": scale,
            "translate": source.translate[-2:] + scale / 2,
            "units": source.units[-2:],
        }
        self._viewer.add_image(mosaic, name=f"{source.name} PSFs", blending="additive", **place)

    def _add(self, run: _Run, image: Any) -> None:
        source, layers = run.request.layer, self._viewer.layers
        if _PREVIEW in layers:
            layers.remove(_PREVIEW)
        kept = {name: getattr(source, name) for name in _KEPT}
        corner = np.array([part.start for part in run.box] or [0] * source.ndim)
        kept["translate"] = source.translate + corner * source.scale
        if source.rgb:  # which napari shows in the range of its type
            dtype = pixels_of(source).dtype
            if dtype.kind in "iu":
                image = np.rint(image).clip(0, np.iinfo(dtype).max).astype(dtype)
        else:
            kept["colormap"] = source.colormap
        name = _PREVIEW if run.box else f"{source.name} restored"
        self._viewer.add_image(image, name=name, metadata=dict(source.metadata), **kept)
