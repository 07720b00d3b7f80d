"""The RMS comparison of Lou et al.'s similarity paper, and what scale adds to rotation.

Their pictures are not available, so ours are of the same kinds and only the ratios compare.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
from skimage import data

from benchmarks.papers import literal_methods
from benchmarks.pictures import Image, add_noise, load_pictures, scattered_motif, siemens_star
from nlm_gpu import Average, CanonicalPatch, Filter, Nearest, denoise


def rms(clean: Image, sigma: float, method: str | Filter) -> float:
    result = denoise(add_noise(clean, sigma), sigma, method=method)
    return float(np.sqrt(np.mean((result - clean) ** 2)))


def best_rms(clean: Image, scale: bool) -> float:
    parts = CanonicalPatch(scale=scale), Nearest(100), Average(plateau=0, own_weight=0.3)
    return min(rms(clean, 20, Filter(*parts, h=h)) for h in (14, 18, 23))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of more clean images")
    parser.add_argument("--sigma", type=int, default=20, help="for those")
    options, paper, star = parser.parse_args(), literal_methods(), siemens_star()
    rows = [
        ("test pattern", star, 20, "0.69"),
        ("letters", data.page().astype(np.float32), 40, "0.94"),
        ("colour pattern", np.stack([star, 0.3 * star + 60, 255 - star], axis=-1), 30, "0.87"),
        ("colour face", data.astronaut()[:256, :256].astype(np.float32), 30, "-"),
    ]
    if options.folder:
        rows += [
            (name, clean, options.sigma, "-")
            for name, clean in load_pictures(options.folder).items()
        ]

    print(f"{'RMS error':<16} sigma  classic  over that: literal  similarity  paper")
    for name, clean, sigma, theirs in rows:
        classic, literal, tuned = (
            rms(clean, sigma, one) for one in ("classic", paper.lou(sigma), "similarity")
        )
        ratios = f"{literal / classic:20.2f}{tuned / classic:12.2f}"
        print(f"{name:<16}{sigma:6}{classic:9.2f}{ratios}{theirs:>7}", flush=True)

    print("\nA motif at many sizes, sigma 20, each at its best h")
    for kind, seed in itertools.product(("flower", "spots"), (1, 2)):
        clean = scattered_motif(kind, seed=seed)
        rotation, both = (best_rms(clean, scale) for scale in (False, True))
        print(f"{kind} {seed}: rotation {rotation:.2f}, rotation and scale {both:.2f}")


if __name__ == "__main__":
    main()
