"""The MSE and SSIM tables of Pardo's cluster sampling paper, our figures beside his.

His are printed for files named Cameraman, Barbara, Boat, Lena, House and Goldhill. The settings of
`papers.pardo` were fitted on Cameraman and House alone. SSIM is Wang's, with a Gaussian window,
after halving a picture of 512x512 as Wang's code does.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from skimage.metrics import structural_similarity
from skimage.transform import downscale_local_mean

from benchmarks.page import Table, show
from benchmarks.pictures import Image, load_pictures, mean_over_seeds
from nlm_gpu import Filter, denoise, papers

SEARCHES = "NLMC", "NLMRS-C", "NLMRS-S", "NLM", "NLMRS"
# By sigma and image: his MSE/SSIM for each of those.
THEIRS = {
    20: {
        "cameraman": "92.6/.786 163.6/.751 83.5/.818 88.6/.827 269.5/.742",
        "barbara": "120.6/.880 164.4/.864 86.1/.922 73.3/.917 213.6/.840",
        "boat": "88.8/.870 113.5/.861 76.9/.904 86.9/.860 157.6/.846",
        "lena": "97.2/.772 126.7/.745 83.9/.805 89.2/.809 148.9/.754",
        "house": "49.8/.822 60.2/.805 46.7/.827 42.0/.840 97.5/.789",
        "goldhill": "91.3/.865 102.1/.860 73.2/.894 85.5/.839 117.1/.856",
    },
    10: {
        "cameraman": "40.2/.888 136.6/.834 35.2/.911 50.3/.891 230.4/.807",
        "barbara": "40.4/.960 120.4/.932 41.5/.967 30.3/.965 189.8/.880",
        "boat": "38.9/.947 84.2/.930 39.2/.960 40.1/.937 124.6/.898",
        "lena": "38.3/.886 98.5/.826 38.7/.893 43.4/.885 140.2/.799",
        "house": "21.3/.897 38.9/.875 23.5/.897 20.6/.888 67.7/.856",
        "goldhill": "40.2/.942 69.4/.928 38.9/.954 41.7/.922 86.0/.903",
    },
}


def scores(clean: Image, sigma: float, method: str | Filter, noisy: Image) -> tuple[float, float]:
    result, factor = denoise(noisy, sigma, method=method), max(round(min(clean.shape[:2]) / 256), 1)
    ssim = structural_similarity(
        *(downscale_local_mean(one, (factor, factor, 1)[: one.ndim]) for one in (result, clean)),
        data_range=255,
        gaussian_weights=True,
        channel_axis=-1 if clean.ndim == 3 else None,
    )
    return np.mean((result - clean) ** 2), ssim


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of clean 8-bit images")
    show(tables(parser.parse_args().folder))


def tables(folder: Path | None) -> Iterator[Table]:
    pictures = load_pictures(folder)
    mse: list[list[str]] = []
    ssim: list[list[str]] = []
    for sigma, theirs in THEIRS.items():
        methods = [*(papers.pardo(sigma, search) for search in SEARCHES), "cluster"]
        for name in [name for name in theirs if name in pictures] or pictures:
            clean, his = pictures[name], [one.split("/") for one in theirs.get(name, "").split()]
            ours = [
                mean_over_seeds(partial(scores, clean, sigma, m), clean, sigma) for m in methods
            ]
            for rows, column, form in (mse, 0, ".1f"), (ssim, 1, ".3f"):
                cells = [format(one[column], form) for one in ours]
                for number, one in enumerate(his):
                    cells[number] += f" ({float(one[column]):{form}})"
                rows.append([name.title(), str(sigma), *cells])
    for name, rows in ("MSE", mse), ("SSIM", ssim):
        yield Table(
            f"Pardo {name}", [name, "Sigma", *SEARCHES, "The preset `cluster`"], rows, keys=2
        )


if __name__ == "__main__":
    main()
