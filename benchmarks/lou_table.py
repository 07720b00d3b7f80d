"""The RMS comparison of Lou et al.'s similarity paper, and what scale adds to rotation.

Their pictures are not available, so ours are of the same kinds and only the ratios compare. The
settings of `papers.lou` were fitted on the star, and on other letters and flags than these.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
from skimage import data

from benchmarks.pictures import (
    Image,
    load_pictures,
    mean_over_seeds,
    rotated_letters,
    scattered_motif,
    siemens_star,
    waving_flag,
)
from nlm_gpu import Average, CanonicalPatch, Filter, Nearest, denoise, papers


def rms(clean: Image, sigma: float, method: str | Filter) -> float:
    def error(noisy: Image) -> float:
        return np.sqrt(np.mean((denoise(noisy, sigma, method=method) - clean) ** 2))

    return mean_over_seeds(error, clean, sigma)


def best_rms(clean: Image, scale: bool) -> float:
    parts = CanonicalPatch(scale=scale), Nearest(100), Average(plateau=0, own_weight=0.3)
    return min(rms(clean, 20, Filter(*parts, h=h)) for h in (14, 18, 23))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of more clean images")
    parser.add_argument("--sigma", type=int, default=20, help="for those")
    options = parser.parse_args()
    rows = [
        ("star", siemens_star(), 20, "0.69"),
        ("rotated letters", rotated_letters(), 40, "0.94"),
        ("flag", waving_flag(), 30, "0.87"),
        ("upright print", data.page().astype(np.float32), 40, "-"),
        ("colour face", data.astronaut()[:256, :256].astype(np.float32), 30, "-"),
    ]
    if options.folder:
        rows += [
            (name, clean, options.sigma, "-")
            for name, clean in load_pictures(options.folder).items()
        ]

    print("Means over three seeds")
    print(f"{'RMS error':<16} sigma  classic  over that: papers.lou  paper  similarity")
    for name, clean, sigma, theirs in rows:
        classic, literal, tuned = (
            rms(clean, sigma, one) for one in ("classic", papers.lou(sigma), "similarity")
        )
        ratios = f"{literal / classic:23.2f}{theirs:>7}{tuned / classic:12.2f}"
        print(f"{name:<16}{sigma:6}{classic:9.2f}{ratios}", flush=True)

    print("\nA motif at many sizes, sigma 20, each at its best h")
    for kind, seed in itertools.product(("flower", "spots"), (1, 2)):
        clean = scattered_motif(kind, seed=seed)
        rotation, both = (best_rms(clean, scale) for scale in (False, True))
        print(f"{kind} {seed}: rotation {rotation:.2f}, rotation and scale {both:.2f}")


if __name__ == "__main__":
    main()
