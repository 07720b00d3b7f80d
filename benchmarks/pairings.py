"""What the papers' searches and filters add to collaborative filtering, in dB over three seeds."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from skimage import data

from benchmarks.page import Table, formatted, show
from benchmarks.pictures import Image, load_pictures, mean_over_seeds, psnr, siemens_star
from nlm_gpu import ClusterTree, Collaborative, Filter, Patch, Refined, Window, denoise

PAIRINGS = {
    "A tree as the search": Filter(
        Patch(7), ClusterTree(min_leaf=200), Refined(Collaborative(group=32, passes=2))
    ),
    "`iterated-tree` as the pilot": Filter(
        Patch(7), Window(35), Refined(Collaborative(group=32, passes=2, pilot="iterated-tree"))
    ),
}


def woven(side: int = 128) -> Image:
    """Four regular textures, one in each quarter."""
    y, x = np.indices((side, side))
    waves = np.sin(x + y), np.sin(x / 1.3) * np.sin(y / 1.3), np.sin(y / 1.1), np.sin(x - 2 * y)
    return np.float32(128 + 60 * np.sign(np.choose(2 * y // side * 2 + 2 * x // side, waves)))


def scores(clean: Image, sigma: float, noisy: Image) -> list[float]:
    return [psnr(denoise(noisy, sigma, method=one), clean) for one in ("best", *PAIRINGS.values())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of more clean images")
    show(tables(parser.parse_args().folder))


def tables(folder: Path | None = None) -> Iterator[Table]:
    camera = data.camera().astype(np.float32)
    pictures = {
        "Four weaves": woven(),
        "A crop, tiled": np.tile(camera[130:178, 230:278], (4, 4)),
        "Star": siemens_star(192),
        "Photograph": camera[60:252, 150:342],
        **(load_pictures(folder) if folder else {}),
    }
    rows = []
    for name, clean in pictures.items():
        for sigma in (25, 70):
            best, *others = mean_over_seeds(partial(scores, clean, sigma), clean, sigma)
            rows.append((name, str(sigma), f"{best:.1f}", *formatted(others - best, "+.1f")))
    yield Table("pairings", ["Picture", "Sigma", "`best`", *PAIRINGS], rows, keys=2)


if __name__ == "__main__":
    main()
