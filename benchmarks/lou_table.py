"""The RMS comparison of Lou et al.'s similarity paper, and what scale adds to rotation.

Their pictures are not available, so ours are of the same kinds and only the ratios compare.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
from skimage import data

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
    parser.add_argument("folder", nargs="?", type=Path, help="of more clean images, for sigma 20")
    folder = parser.parse_args().folder
    rows = [
        ("test pattern", siemens_star(), 20, "9.80 6.74 0.69"),
        ("letters", data.page().astype(np.float32), 40, "12.42 11.66 0.94"),
        ("flag, colour", data.astronaut()[:256, :256].astype(np.float32), 30, "10.43 9.11 0.87"),
    ]
    if folder:
        rows += [(name, clean, 20, "-") for name, clean in load_pictures(folder).items()]

    print(f"{'RMS error':<16}{'sigma':>6}{'classic':>9}{'similarity':>12}{'ratio':>7}   paper")
    for name, clean, sigma, theirs in rows:
        classic, similar = (rms(clean, sigma, method) for method in ("classic", "similarity"))
        print(
            f"{name:<16}{sigma:6}{classic:9.2f}{similar:12.2f}{similar / classic:7.2f}   {theirs}"
        )

    print("\nA motif at many sizes, sigma 20, each at its best h")
    for kind, seed in itertools.product(("flower", "spots"), (1, 2)):
        clean = scattered_motif(kind, seed=seed)
        rotation, both = (best_rms(clean, scale) for scale in (False, True))
        print(f"{kind} {seed}: rotation {rotation:.2f}, rotation and scale {both:.2f}")


if __name__ == "__main__":
    main()
