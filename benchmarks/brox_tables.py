"""Tables I, II and IV of Brox, Kleinschmidt and Cremers (2008), our figures beside theirs.

Their times are from a 3.4 GHz Pentium 4. Their PSNRs apply to Barbara, House, Lena, Peppers and
Boat, so they are printed only for files of those names.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.measure import seconds
from benchmarks.page import Table, show
from benchmarks.pictures import Image, add_noise, load_pictures, mean_over_seeds, psnr
from nlm_gpu import (
    Average,
    ClusterTree,
    Filter,
    GilboaOsher,
    Iterated,
    Patch,
    Preselected,
    Random,
    Uinta,
    Window,
    denoise,
    papers,
)

SIGMA = 20
PATCH = Patch(9, rho=2)
PLAIN = Filter(PATCH, Window(21), Average(plateau=0, own_weight="best"), h=15.6)


def tree(size: int | None, overlap: float) -> Filter:
    """A block of 16 pixels stands for the window of 21, and others are in proportion."""
    return papers.brox_tree(SIGMA, overlap, block=size and 2 * round(size * 8 / 21))


# Our search or filter, then their PSNR and seconds.
TABLE_I = {
    "Standard": (Window(21), 30.31, 41.9),
    "Random, 100 samples": (papers.brox_random(SIGMA, 100), 29.55, 25.4),
    "Random, 200 samples": (papers.brox_random(SIGMA, 200), 30.16, 72.5),
    "Spatial sub-sampling": (Window(21, step=3), 29.51, 5.5),
    "Mean and variance": (Preselected(21), 29.80, 17.6),
    "Tree, no overlap": (tree(21, 0), 29.83, 14.4),
    "Tree, overlap 5": (tree(21, 5), 30.08, 19.6),
    "Tree, overlap 10": (tree(21, 10), 30.26, 31.3),
    "Tree, our defaults": (ClusterTree(block=22, min_leaf=30), None, None),
}

# Our search for a window size, then their seconds at each size.
SIZES = (17, 33, 65, 129, 257, None)
WHOLE = 1023  # Reaches every pixel of a 512x512 image from every other.
TABLE_II: dict[str, tuple[Callable[[Any], Any], tuple[int, ...]]] = {
    "Standard": (lambda n: Window(n or WHOLE), (27, 106, 410, 1539, 5378, 16107)),
    "Random": (lambda n: Random((n or 512) ** 2 // 4, window=n), (13, 50, 209, 902, 4126, 15362)),
    "Spatial sub-sampling": (lambda n: Window(n or WHOLE, step=3), (4, 15, 65, 262, 957, 3241)),
    "Mean and variance": (lambda n: Preselected(n or WHOLE), (13, 34, 88, 221, 591, 1529)),
    "Tree, no overlap": (lambda n: tree(n, 0), (12, 14, 14, 14, 14, 14)),
    "Tree, overlap 5": (lambda n: tree(n, 5), (15, 31, 58, 101, 101, 101)),
    "Tree, overlap 10": (lambda n: tree(n, 10), (22, 61, 149, 303, 687, 797)),
}

# Our solver and the values of h to try, then their PSNR for each image.
IMAGES = ("barbara", "house", "lena", "peppers", "boat")
TABLE_IV = {
    "Non-local means": (PLAIN.solver, (13, 14.5, 16, 17.5), (30.31, 32.49, 31.78, 29.62, 29.34)),
    "UINTA": (Uinta(iterations=20), (8, 10, 12), (30.14, 32.59, 31.79, 29.75, 29.54)),
    "UINTA, adaptive h": (Uinta(iterations=20, adapts_h=True), (None,), ()),
    "Gilboa-Osher": (GilboaOsher(iterations=30), (20, 25), (30.20, 32.55, 31.95, 30.28, 29.89)),
    "Gilboa-Osher L1": (
        GilboaOsher(iterations=120, norm="l1"),
        (40,),
        (29.43, 32.17, 31.39, 30.04, 29.53),
    ),
    "Iterated": (
        papers.brox_iterated(SIGMA, iterations=20).solver,
        (10, 11, 12, 13, 14),
        (30.33, 32.74, 32.08, 30.04, 29.69),
    ),
    "Iterated, step 0.8": (Iterated(iterations=2, step=0.8), (12, 13, 14), ()),
}


def score_and_time(clean: Image, search: Any, noisy: Image) -> tuple[float, float]:
    method, results = search if isinstance(search, Filter) else replace(PLAIN, search=search), []
    denoise(noisy[:32, :32], SIGMA, method=method)  # Compiles.
    elapsed = seconds(lambda: results.append(denoise(noisy, SIGMA, method=method)))
    return psnr(results[0], clean), elapsed


def table_one(name: str, clean: Image) -> Table:
    rows = []
    for row, (search, their_psnr, their_seconds) in TABLE_I.items():
        score, elapsed = mean_over_seeds(partial(score_and_time, clean, search), clean, SIGMA)
        theirs = their_psnr if name == "barbara" else None
        rows.append((row, beside(score, theirs), beside(elapsed, their_seconds, "g")))
    return Table("Brox I", [f"Table I, {name.title()}", "PSNR", "Seconds"], rows)


def table_two(name: str, clean: Image, patience: float) -> Table:
    rows = []
    for row, (search_for, their_seconds) in TABLE_II.items():
        cells, expected = [], 0.0
        for size, theirs in zip(SIZES, their_seconds, strict=True):
            if expected > patience:
                cells.append(f"Not run ({theirs})")
                continue
            _, elapsed = score_and_time(clean, search_for(size), add_noise(clean, SIGMA))
            expected = elapsed * (1 if row.startswith("Tree") else 4)
            cells.append(beside(elapsed, theirs, "g"))
        rows.append((row, *cells))
    sizes = [str(size or "No window") for size in SIZES]
    return Table("Brox II", [f"Table II, {name.title()}, seconds", *sizes], rows)


def beside(ours: float, theirs: float | None, form: str = ".2f") -> str:
    return f"{ours:.2f}" if theirs is None else f"{ours:.2f} ({theirs:{form}})"


def best_psnr(clean: Image, solver: Any, h_values: tuple[float | None, ...]) -> float:
    """Over h and the number of iterations, as the paper chose them."""
    scores: list[float] = []
    if hasattr(solver, "watch"):
        solver = replace(solver, watch=lambda _, image: scores.append(psnr(image, clean)))
    for h in h_values:
        result = denoise(add_noise(clean, SIGMA), SIGMA, method=replace(PLAIN, solver=solver, h=h))
        scores.append(psnr(result, clean))
    return max(scores)


def table_four(pictures: dict[str, Image]) -> Table:
    rows = []
    for row, (solver, h_values, their_psnrs) in TABLE_IV.items():
        theirs = dict(zip(IMAGES, their_psnrs, strict=False))
        scores = {name: best_psnr(clean, solver, h_values) for name, clean in pictures.items()}
        rows.append((row, *(beside(score, theirs.get(name)) for name, score in scores.items())))
    return Table("Brox IV", ["Table IV, PSNR", *map(str.title, pictures)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of clean 8-bit images")
    parser.add_argument("--tables", nargs="+", choices=("I", "II", "IV"), default=("I", "II", "IV"))
    parser.add_argument("--patience", type=float, default=20, help="seconds for a cell of Table II")
    options = parser.parse_args()
    show(tables(options.folder, options.tables, options.patience))


def tables(folder: Path | None, numbers: list[str], patience: float = 20) -> Iterator[Table]:
    pictures = load_pictures(folder)
    pictures = {name: pictures[name] for name in IMAGES if name in pictures} or pictures
    first = next(iter(pictures.items()))
    if "I" in numbers:
        yield table_one(*first)
    if "II" in numbers:
        yield table_two(*first, patience)
    if "IV" in numbers:
        yield table_four(pictures)


if __name__ == "__main__":
    main()
