"""The RMS comparison of Lou et al.'s similarity paper, and what scale adds to rotation.

Their pictures are not available, so ours are of the same kinds and only the ratios compare. The
settings of `papers.lou` were fitted on the star, and on other letters and flags than these.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from skimage import data

from benchmarks.page import Table, formatted, show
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
    show(tables(options.folder, options.sigma))


def tables(folder: Path | None = None, other_sigma: int = 20) -> Iterator[Table]:
    cases = [
        ("Star", siemens_star(), 20, " (0.69)"),
        ("Rotated letters", rotated_letters(), 40, " (0.94)"),
        ("Flag", waving_flag(), 30, " (0.87)"),
        ("Upright print", data.page().astype(np.float32), 40, ""),
        ("Colour face", data.astronaut()[:256, :256].astype(np.float32), 30, ""),
    ]
    if folder:
        cases += [(name, clean, other_sigma, "") for name, clean in load_pictures(folder).items()]
    rows = []
    for name, clean, sigma, theirs in cases:
        classic, literal, tuned = (
            rms(clean, sigma, one) for one in ("classic", papers.lou(sigma), "similarity")
        )
        ratios = f"{literal / classic:.2f}{theirs}", f"{tuned / classic:.2f}"
        rows.append((name, str(sigma), f"{classic:.2f}", *ratios))
    header = "Picture", "Sigma", "RMS error of `classic`", "`papers.lou`", "The preset `similarity`"
    yield Table("Lou", header, rows)

    rows = []
    for kind, title in {"flower": "Sharp", "spots": "Soft"}.items():
        motifs = [scattered_motif(kind, seed=seed) for seed in (1, 2)]
        errors = [np.mean([best_rms(one, scale) for one in motifs]) for scale in (False, True)]
        rows.append((title, *formatted(errors)))
    yield Table("motifs", ["Motif", "Rotation", "Rotation and scale"], rows)


if __name__ == "__main__":
    main()
