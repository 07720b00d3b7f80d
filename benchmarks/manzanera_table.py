"""The two methods of Manzanera's local jet paper beside patches and our presets, without a sigma.

The paper has no tables. It claims that jets in a window do as well as patches, which here are of
7x7 pixels in the same window, with h equal to the same estimate of the noise.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.page import Table, formatted, show
from benchmarks.pictures import Image, load_pictures, mean_over_seeds, psnr
from nlm_gpu import Average, Filter, Patch, Window, denoise, estimate_sigma, papers

COLUMNS = "In a window", "7x7 patches in that window", "`jet`", "Nearest neighbours", "`jet-knn`"


def scores(clean: Image, noisy: Image) -> list[float]:
    h = estimate_sigma(noisy, method="residual")
    patches = Filter(Patch(7), Window(13), Average(plateau=0), h=h)
    methods = papers.manzanera(noisy), patches, "jet", papers.manzanera(noisy, "nearest"), "jet-knn"
    return [psnr(denoise(noisy, method=method), clean) for method in methods]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of clean, grey 8-bit images")
    show(tables(parser.parse_args().folder))


def tables(folder: Path | None) -> Iterator[Table]:
    found = {
        name.title(): np.mean(
            [mean_over_seeds(partial(scores, clean), clean, sigma) for sigma in (10, 20, 30)],
            axis=0,
        )
        for name, clean in load_pictures(folder).items()
        if clean.ndim == 2
    }
    found["Mean"] = np.mean(list(found.values()), axis=0)
    rows = [(name, *formatted(row)) for name, row in found.items()]
    yield Table("Manzanera", ["Picture", *COLUMNS], rows)


if __name__ == "__main__":
    main()
