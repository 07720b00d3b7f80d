"""Quality against time on a 512x512 photograph: our presets, and a grid of the peers' settings."""

import itertools
import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import peers
from benchmarks.contests import BEST_SIGMAS, SIGMA, US, is_installed
from benchmarks.measure import seconds
from benchmarks.page import Table
from benchmarks.pictures import Image, add_noise, mosaic, psnr, to_bytes
from nlm_gpu import denoise

_METHODS = ("refined", "best", "patchwise", "collaborative", "classic", "jet", "iterated", "tree")
_LABELLED_BELOW = "refined", "iterated"  # Their neighbours' labels stand above.
_SIZES = list(itertools.product((3, 5, 7), (11, 21)))  # Patch and window.
_STRENGTHS = (0.6, 0.75, 0.9, 1.05, 1.2)
_SIGMA_SHARES = (0.9, 1, 1.1)  # Of what a BM3D usually does best with.
_COLOURS = {
    US: "#0b6e4f",
    "OpenCV": "#c8553d",
    "scikit-image": "#3d5a98",
    "bm3d": "#7b4b94",
    "vapoursynth-bm3dcpu": "#d99a00",
}


def tradeoff_table(chart: Path) -> Table:
    """Draw the chart, and return each contender's best PSNR."""
    from matplotlib.figure import Figure

    figure = Figure((10, 4), layout="constrained")
    rows: dict[str, list[str]] = {}
    for axes, kind in zip(figure.subplots(1, 2), ("grey", "colour"), strict=True):
        clean = mosaic(512, 512, kind == "colour")
        for who, settings in _entries(to_bytes(add_noise(clean, SIGMA))).items():
            points = {label: _best(runs, clean) for label, runs in settings.items()}
            best = max(points, key=lambda label: points[label][1])
            rows.setdefault(who, [who]).append(f"{points[best][1]:.2f}, {best}")
            axes.scatter(*zip(*points.values(), strict=True), label=who, color=_COLOURS[who])
            for label in points if who == US else ():
                offset = (4, -10) if label in _LABELLED_BELOW else (4, 4)
                axes.annotate(label, points[label], offset, textcoords="offset points", size=8)
        axes.set(
            title=f"512x512 {kind}, sigma {SIGMA}",
            xlabel="seconds",
            ylabel="PSNR (dB)",
            xscale="log",
        )
        axes.margins(0.12)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(chart, dpi=90)
    return Table("chart", ["At best", "Grey", "Colour"], list(rows.values()))


def _entries(noisy: Image) -> dict[str, dict[str, list[Callable[[], Image]]]]:
    """For each contender and setting, the runs of which the best counts. Ours get no tuning."""
    entries = {
        US: {name: [partial(denoise, noisy, method=name, backend="cpu")] for name in _METHODS}
    }
    variants = {
        "OpenCV": [partial(peers.opencv, in_lab=lab) for lab in {False, noisy.ndim == 3}],
        "scikit-image": [peers.scikit_image],
    }
    for who in filter(is_installed, variants):
        entries[who] = {
            f"patch {patch}, window {window}": [
                partial(run, noisy, strength * SIGMA, patch, window)
                for run, strength in itertools.product(variants[who], _STRENGTHS)
            ]
            for patch, window in _SIZES
        }
    rivals = {
        "bm3d": peers.bm3d,
        "vapoursynth-bm3dcpu": lambda image, sigma: peers.bm3dcpu(image[None], sigma)[0],
    }
    for who in filter(is_installed, rivals):
        sigmas = (share * BEST_SIGMAS[who] * SIGMA for share in _SIGMA_SHARES)
        entries[who] = {"two passes": [partial(rivals[who], noisy, sigma) for sigma in sigmas]}
    return entries


def _best(runs: list[Callable[[], Image]], clean: Image) -> tuple[float, float]:
    scores = [psnr(run(), clean) for run in runs]
    best = runs[scores.index(max(scores))]
    return statistics.median(seconds(best) for _ in range(3)), max(scores)
