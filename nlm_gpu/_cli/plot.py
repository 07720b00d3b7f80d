"""Draws the curve and the spectrum of some noise, with Pillow, which every install has."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from nlm_gpu._arrays import Array
from nlm_gpu._files.picture import Picture, flat_picture
from nlm_gpu._noise.basis import BAND_EDGES
from nlm_gpu._noise.description import Noise

_PANEL, _FRAME = (1100, 840), (150, 100, 1040, 710)  # The frame is left, top, right, bottom.
_SHRINK = 2  # Pillow's lines are jagged, so they are drawn large.
_COLOURS = ("#d62728", "#2ca02c", "#1f77b4", "#9467bd", "#ff7f0e", "#17becf")
_INK, _GRID = "#222222", "#dddddd"


def plot(noises: Sequence[Noise]) -> Picture:
    """There is a curve for each item and channel, and a spectrum for each item."""
    curves = [
        (levels, deviations, colour if len(noise.sigma) > 1 else _INK)
        for noise in noises
        for levels, deviations, colour in zip(
            noise.levels, noise.deviations, itertools.cycle(_COLOURS)
        )
    ]
    # The bands' edges, in cycles a pixel. Each band is drawn as a step.
    edges = np.repeat([0, *BAND_EDGES, 1], 2)[1:-1] / 2
    spectra = [(edges, np.repeat(np.sqrt(noise.spectrum), 2), _INK) for noise in noises]
    panels = (
        _panel("Standard deviation of the noise", "brightness", curves),
        _panel("Amplitude, where white noise has 1", "cycles a pixel", spectra),
    )
    return flat_picture(np.hstack([np.asarray(panel.reduce(_SHRINK)) for panel in panels]))


def _panel(title: str, label: str, lines: Sequence[Any]) -> Image.Image:
    canvas = Image.new("RGB", _PANEL, "white")
    draw, font = ImageDraw.Draw(canvas), ImageFont.load_default(28)
    left, top, right, bottom = _FRAME
    across = _ticks(min(min(x) for x, _, _ in lines), max(max(x) for x, _, _ in lines))
    up = _ticks(0, 1.05 * max(max(y) for _, y, _ in lines))

    def placed(xs: Array, ys: Array) -> list[tuple[float, float]]:
        columns = np.interp(xs, across[[0, -1]], (left, right))
        rows = np.interp(ys, up[[0, -1]], (bottom, top))
        return list(map(tuple, np.column_stack([columns, rows]).tolist()))

    for tick, (x, _) in zip(across, placed(across, across), strict=True):
        draw.line([(x, top), (x, bottom)], _GRID, 2)
        draw.text((x, bottom + 16), f"{tick:.6g}", _INK, font, "ma")
    for tick, (_, y) in zip(up, placed(up, up), strict=True):
        draw.line([(left, y), (right, y)], _GRID, 2)
        draw.text((left - 16, y), f"{tick:.6g}", _INK, font, "rm")
    for xs, ys, colour in lines:
        draw.line(placed(xs, ys), colour, 5, "curve")
    draw.text((left, top - 30), title, _INK, ImageFont.load_default(34), "ld")
    draw.text(((left + right) / 2, bottom + 66), label, _INK, font, "ma")
    return canvas


def _ticks(low: float, high: float) -> Any:
    """A few round numbers that take in the range."""
    rough = (high - low) / 5 or abs(high) / 5 or 1
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
    first = math.floor(low / step)
    return step * np.arange(first, max(math.ceil(high / step), first + 1) + 1, dtype=float)
