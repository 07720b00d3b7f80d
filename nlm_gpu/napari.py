"""The napari widget, under Plugins > Denoise."""

import threading
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui import widgets
from napari.qt.threading import create_worker
from qtpy.QtCore import QTimer

from nlm_gpu import denoise
from nlm_gpu._filter.presets import METHODS

__all__ = ["DenoiseWidget"]

_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_COLOURS = ("rgb", "colormap", "contrast_limits", "gamma", "blending", "opacity")
_MILLISECONDS_BETWEEN_UPDATES = 100


class DenoiseWidget(widgets.Container):  # type: ignore[misc]
    """Denoises an image layer on another thread, and adds the result as a new layer."""

    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        self._viewer, self._cancelled, self._share_done = viewer, threading.Event(), 0.0
        self.layer = widgets.ComboBox(label="Layer", choices=self._image_layers)
        self.method = widgets.ComboBox(label="Method", choices=METHODS)
        self.strength = widgets.FloatSlider(label="Strength", value=1, min=0, max=3, step=0.05)
        self.is_volume = widgets.CheckBox(text="The last three axes are a volume")
        self.shows_noise = widgets.CheckBox(text="Show the removed noise")
        self.preview = widgets.PushButton(text="Preview this slice")
        self.run = widgets.PushButton(text="Denoise the layer")
        self.cancel = widgets.PushButton(text="Cancel", enabled=False)
        self.bar = widgets.ProgressBar(label="Progress", max=100)
        self.status = widgets.Label()
        self.status.native.setWordWrap(True)
        settings = self.layer, self.method, self.strength, self.is_volume, self.shows_noise
        actions = self.preview, self.run, self.cancel, self.bar, self.status
        super().__init__(widgets=[*settings, *actions])

        self.preview.changed.connect(lambda: self._start(is_preview=True))
        self.run.changed.connect(lambda: self._start(is_preview=False))
        self.cancel.changed.connect(lambda: self._cancelled.set())
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed):
            event.connect(self.layer.reset_choices)
        # Only this thread may touch Qt, so the worker leaves its progress to be looked up.
        self._timer = QTimer(self.native, interval=_MILLISECONDS_BETWEEN_UPDATES)
        self._timer.timeout.connect(lambda: setattr(self.bar, "value", int(100 * self._share_done)))

    def _image_layers(self, _: Any = None) -> list[Any]:
        return [one for one in self._viewer.layers if isinstance(one, napari.layers.Image)]

    def _start(self, is_preview: bool) -> None:
        if (layer := self.layer.value) is None:
            self.status.value = "There is no image layer; open an image first."
            return
        data, box = layer.data[0] if layer.multiscale else layer.data, [slice(None)] * layer.ndim
        space = list(range(layer.ndim))[-3 if self.is_volume.value else -2 :]
        if is_preview:
            box, space = self._visible_slice(layer, data.shape)
        options = {
            "method": self.method.value,
            "strength": self.strength.value,
            "batch_axes": [axis for axis in range(layer.ndim) if axis not in space],
            "channel_axis": -1 if layer.rgb else None,
        }
        self._cancelled.clear()
        self._set_busy(True)
        callbacks = {
            "returned": partial(self._show, layer, box, "preview" if is_preview else "denoised"),
            "errored": self._explain,
            "finished": partial(self._set_busy, False),
        }
        create_worker(self._work, data, tuple(box), layer.rgb, options, _connect=callbacks)

    def _visible_slice(self, layer: Any, shape: tuple[int, ...]) -> tuple[list[slice], list[int]]:
        """Return its box and the axes that it spans. A layer has the viewer's last axes."""
        dims = self._viewer.dims
        shown = [axis - (dims.ndim - layer.ndim) for axis in dims.displayed]
        place = np.rint(layer.world_to_data(dims.point)).astype(int)
        place = place.clip(0, np.subtract(shape[: layer.ndim], 1))
        box = [slice(None) if n in shown else slice(at, at + 1) for n, at in enumerate(place)]
        return box, shown

    def _work(
        self, data: Any, box: tuple[slice, ...], is_rgb: bool, options: dict[str, Any]
    ) -> tuple[Any, Any]:
        def report(done: int, total: int) -> None:
            if self._cancelled.is_set():
                raise CancelledError("Cancelled.")
            self._share_done = done / total

        noisy = np.asarray(data[box])
        clean, colours = noisy.copy(), np.s_[..., :3] if is_rgb else np.s_[...]
        denoise(noisy[colours], out=clean[colours], progress=report, **options)
        return noisy, clean

    def _show(self, layer: Any, box: list[slice], suffix: str, images: tuple[Any, Any]) -> None:
        (noisy, clean), state = images, layer.as_layer_data_tuple()[1]
        placement = {key: state[key] for key in _PLACEMENT if key in state}
        # A slice of the layer lies where that slice does.
        linear = napari.utils.transforms.CompositeAffine(
            **{key: state[key] for key in ("scale", "translate", "rotate", "shear")}
        )
        placement["translate"] = linear([axis.start or 0 for axis in box])
        looks = {key: state[key] for key in _COLOURS if key in state}
        self._add(clean, f"{layer.name} {suffix}", suffix == "preview", placement | looks)
        if self.shows_noise.value:
            removed = np.subtract(noisy, clean, dtype=np.result_type(noisy, np.float32))
            removed = removed[..., :3].mean(axis=-1) if layer.rgb else removed
            limit = 3 * float(np.nanstd(removed)) or 1
            looks = {"rgb": False, "contrast_limits": (-limit, limit)}
            self._add(
                removed, f"{layer.name} {suffix} noise", suffix == "preview", placement | looks
            )
        if layer in self._viewer.layers:
            self.layer.value = layer
        self.status.value = f"Added {layer.name} {suffix}."

    def _add(self, image: Any, name: str, replaces: bool, state: dict[str, Any]) -> None:
        if replaces and name in self._viewer.layers:
            self._viewer.layers.remove(name)
        self._viewer.add_image(image, name=name, **state)

    def _explain(self, error: Exception) -> None:
        self.status.value = str(error)

    def _set_busy(self, is_busy: bool) -> None:
        self.preview.enabled = self.run.enabled = not is_busy
        self.cancel.enabled, self.bar.value, self._share_done = is_busy, 0, 0.0
        if is_busy:
            self.status.value = "Working. The first run compiles for some seconds."
            self._timer.start()
        else:
            self._timer.stop()
