"""Runs the examples of the illustrated pages, and draws their results.

An example is drawn if it leaves `clean`, or a dict of titled pictures in `compared` or `panels`.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from benchmarks.pictures import psnr
from docs.examples import examples_in

HERE = Path(__file__).parent
_LEAST_GAIN = 3  # In dB.
_ZOOM = 3


def main() -> None:
    (HERE / "pictures").mkdir(exist_ok=True)
    for page in ("tutorial", "gallery", *(path.stem for path in HERE.glob("paper-*.md"))):
        names: dict[str, Any] = {}
        figures = []
        for example in examples_in(HERE / f"{page}.md"):
            exec(example, names)
            if "clean" in names:
                arrays = names["noisy"], names.pop("clean"), names["truth"]
                figures.append(before_and_after(*(np.asarray(one, float) for one in arrays)))
            if "compared" in names:
                figures.append(with_crops(names.pop("compared")))
            if "panels" in names:
                figures.append(side_by_side(names.pop("panels")))
        for number, figure in enumerate(figures, 1):
            figure.savefig(HERE / "pictures" / f"{page}-{number}.png")


def before_and_after(noisy: np.ndarray, clean: np.ndarray, truth: np.ndarray) -> Figure:
    before, after = psnr(noisy, truth), psnr(clean, truth)
    if not after > before + _LEAST_GAIN:
        raise SystemExit(f"an example went from {before:.1f} to only {after:.1f} dB")
    panels = {f"Noisy, {before:.1f} dB": noisy, f"Denoised, {after:.1f} dB": clean, "Truth": truth}
    return with_crops(panels)


def with_crops(panels: dict[str, np.ndarray]) -> Figure:
    """Show the pictures side by side, each above an enlarged crop of its middle."""
    figure = Figure((10.5, 2 * 10.5 / len(panels) + 0.3), layout="constrained")
    columns = figure.subplots(2, len(panels)).T
    for (whole, crop), (title, array) in zip(columns, panels.items(), strict=True):
        picture = shown(array).clip(0, 255) / 255
        side = min(picture.shape[:2]) // _ZOOM
        top, left = ((length - side) // 2 for length in picture.shape[:2])
        for axes, part in (whole, picture), (crop, picture[top : top + side, left : left + side]):
            axes.imshow(part, "gray", vmin=0, vmax=1, interpolation="nearest")
            axes.set_axis_off()
        whole.add_patch(Rectangle((left - 0.5, top - 0.5), side, side, fill=False, color="orange"))
        whole.set(title=title)
    return figure


def side_by_side(panels: dict[str, np.ndarray]) -> Figure:
    """A panel that sums to 1 is a map of weights, and is shown by its square root."""
    figure = Figure((10.5, 10.5 / len(panels) + 0.3), layout="constrained")
    for axes, (title, array) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        if np.isclose(array.sum(), 1):
            axes.imshow(np.sqrt(array), "inferno")
        else:
            axes.imshow(shown(array).clip(0, 255) / 255, "gray", vmin=0, vmax=1)
        axes.set(title=title)
        axes.set_axis_off()
    return figure


def shown(array: np.ndarray) -> np.ndarray:
    """A batch of four as one picture, and a video by its middle frame."""
    if array.ndim == 4:
        rows = np.moveaxis(array, 1, -1).reshape(2, 2, *array.shape[2:], -1)
        return np.vstack([np.hstack(row) for row in rows])
    return array[len(array) // 2] if array.ndim == 3 and array.shape[-1] != 3 else array


if __name__ == "__main__":
    main()
