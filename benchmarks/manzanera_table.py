"""The two methods of Manzanera's local jet paper beside patches and our presets, without a sigma.

The paper has no tables. It claims that jets in a window do as well as patches, which here are of
7x7 pixels in the same window, with h equal to the same estimate of the noise.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.pictures import Image, load_pictures, mean_over_seeds, psnr
from nlm_gpu import Average, Filter, Patch, Window, denoise, estimate_sigma, papers

COLUMNS = "paper, window", "7x7 patches", "jet", "paper, nearest", "jet-knn"


def scores(clean: Image, noisy: Image) -> list[float]:
    h = estimate_sigma(noisy, method="residual")
    patches = Filter(Patch(7), Window(13), Average(plateau=0), h=h)
    methods = papers.manzanera(noisy), patches, "jet", papers.manzanera(noisy, "nearest"), "jet-knn"
    return [psnr(denoise(noisy, method=method), clean) for method in methods]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of clean, grey 8-bit images")
    pictures = load_pictures(parser.parse_args().folder)
    print(f"{'PSNR, three seeds':<22}" + "".join(f"{name:>16}" for name in COLUMNS))
    rows = []
    for name, clean in pictures.items():
        for sigma in (10, 20, 30) if clean.ndim == 2 else ():
            rows.append(mean_over_seeds(partial(scores, clean), clean, sigma))
            label = f"{name}, sigma {sigma}"
            print(f"{label:<22}" + "".join(f"{one:16.2f}" for one in rows[-1]), flush=True)
    print(f"{'Mean':<22}" + "".join(f"{one:16.2f}" for one in np.mean(rows, axis=0)))


if __name__ == "__main__":
    main()
