"""The widget in a real window. Set NLM_GPU_SCREENSHOT to a path to renew the manual's picture."""

import os
import time

import numpy as np
import pytest
from skimage import data

from nlm_gpu import denoise
from tests.images import add_noise

pytestmark = pytest.mark.filterwarnings("ignore")

STACK = add_noise(np.full((3, 40, 44), 100), 10).astype(np.float32)


@pytest.fixture
def viewer(napari):
    window = napari.Viewer()
    yield window
    window.close()


@pytest.fixture
def widget(viewer):
    return viewer.window.add_plugin_dock_widget("nlm-gpu", "Denoise")[1]


def press(widget, *buttons):
    from qtpy.QtWidgets import QApplication

    for button in buttons:
        button.native.click()
    deadline = time.monotonic() + 300
    while not widget.run.enabled:
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.01)


def test_the_result_keeps_the_layers_scale_and_colours(viewer, widget):
    looks = {"scale": (3, 0.5, 0.5), "translate": (0, 7, 0), "contrast_limits": (60, 150)}
    viewer.add_image(STACK, name="cells", colormap="green", **looks)
    widget.strength.value, widget.is_volume.value, widget.shows_noise.value = 0.8, True, True
    press(widget, widget.run)
    result, noise = viewer.layers["cells denoised"], viewer.layers["cells denoised noise"]
    np.testing.assert_array_equal(result.data, denoise(STACK, strength=0.8, channel_axis=None))
    np.testing.assert_array_equal(noise.data, STACK - result.data)
    assert {name: tuple(getattr(result, name)) for name in looks} == looks
    assert (result.colormap.name, widget.layer.value.name) == ("green", "cells")


def test_a_preview_is_of_the_visible_slice_and_lies_on_it(viewer, widget):
    viewer.add_image(STACK, name="cells", scale=(3, 1, 1))
    for number in (1, 2):
        viewer.dims.set_point(0, 3 * number)
        press(widget, widget.preview)
        _, preview = viewer.layers
        np.testing.assert_array_equal(preview.data[0], denoise(STACK[number]))
        assert preview.data_to_world((0, 0, 0)) == (3 * number, 0, 0)


def test_cancelling_and_errors_add_no_layer(viewer, widget):
    press(widget, widget.run)
    assert "open an image" in widget.status.value
    viewer.add_image(np.tile(STACK, (4, 20, 20)))
    press(widget, widget.run, widget.cancel)
    assert (widget.status.value, len(viewer.layers)) == ("Cancelled.", 1)
    widget.method.value, widget.is_volume.value = "similarity", True
    press(widget, widget.run)
    assert ("2-D images" in widget.status.value, len(viewer.layers)) == (True, 1)


def test_a_photograph_keeps_its_alpha(viewer, widget):
    colours = add_noise(data.astronaut()[:300, 60:420], 25).clip(0, 255).astype(np.uint8)
    viewer.add_image(np.dstack([colours, np.full((300, 360), 255, np.uint8)]), name="photograph")
    press(widget, widget.run)
    np.testing.assert_array_equal(viewer.layers[-1].data[..., :3], denoise(colours))
    assert (viewer.layers[-1].data[..., 3] == 255).all()
    if path := os.environ.get("NLM_GPU_SCREENSHOT"):
        from qtpy.QtTest import QTest

        viewer.window.resize(1250, 620)
        viewer.grid.enabled = True
        QTest.qWait(1000)
        viewer.reset_view()
        QTest.qWait(500)
        viewer.screenshot(path, canvas_only=False, flash=False)
