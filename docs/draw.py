"""Runs the examples of the tutorial and the gallery, and draws the result of each."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.papers import examples_in
from benchmarks.pictures import psnr

HERE = Path(__file__).parent
_LEAST_GAIN = 3  # In dB.


def main() -> None:
    (HERE / "pictures").mkdir(exist_ok=True)
    for page in ("tutorial", "gallery"):
        names: dict[str, Any] = {}
        number = 0
        for example in examples_in(HERE / f"{page}.md"):
            exec(example, names)
            if "clean" in names:
                number += 1
                arrays = (
                    np.asarray(one, float)
                    for one in (names["noisy"], names.pop("clean"), names["truth"])
                )
                draw(*arrays).savefig(HERE / "pictures" / f"{page}-{number}.png")


def draw(noisy: np.ndarray, clean: np.ndarray, truth: np.ndarray) -> Figure:
    before, after = psnr(noisy, truth), psnr(clean, truth)
    if not after > before + _LEAST_GAIN:
        raise SystemExit(f"an example went from {before:.1f} to only {after:.1f} dB")
    panels = {f"Noisy, {before:.1f} dB": noisy, f"Denoised, {after:.1f} dB": clean, "Truth": truth}
    figure = Figure((10.5, 3.8), layout="constrained")
    for axes, (title, array) in zip(figure.subplots(1, 3), panels.items(), strict=True):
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
