"""PSNR of a method at several noise levels."""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image as Pillow

import nlm_gpu
from benchmarks import peers
from benchmarks.contests import is_installed
from benchmarks.page import Row, Table, formatted, show
from benchmarks.pairings import woven
from benchmarks.pictures import Image, add_noise, load_pictures, psnr

_METHODS = "patchwise", "refined", "collaborative", "best"
_PAPERS_PRESETS = "classic", "iterated", "tree", "iterated-tree"
_WIDEST = 640  # Large photographs are reduced to this, which also takes out their own noise.
_BM3D_SIGMA = 25  # It takes minutes, so it runs only at this one.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of clean 8-bit images")
    parser.add_argument("--method", default="refined", help="a preset, or bm3d")
    parser.add_argument("--sigma", type=float, nargs="+", default=[5, 10, 15, 25, 50, 75])
    parser.add_argument("--estimate", action="store_true", help="do not tell the filter sigma")
    options = parser.parse_args()
    pictures = load_pictures(options.folder)
    found = np.transpose(
        [scores(pictures.values(), one, options.method, options.estimate) for one in options.sigma]
    )
    rows = zip([*pictures, "Mean"], [*found, found.mean(axis=0)], strict=True)
    header = ["Sigma", *formatted(options.sigma, "g")]
    show([Table("quality", header, [(name, *formatted(row)) for name, row in rows])])


def scores(pictures: Iterable[Image], sigma: float, method: str, estimate: bool = False) -> Image:
    def denoised(noisy: Image) -> Image:
        if method in ("bm3d", "bm4d"):
            return getattr(peers, method)(noisy, sigma)
        return nlm_gpu.denoise(noisy, None if estimate else sigma, method=method)

    return np.array(
        [psnr(denoised(add_noise(one, sigma, n)), one) for n, one in enumerate(pictures)]
    )


def tables(data: Path) -> Iterator[Table]:
    set12 = load_pictures(data / "set12")
    sets = {
        "Held out, colour": (_reduced(data / "mate", "RGB"), (10, 25, 50)),
        "Held out, grey": (_reduced(data / "mate", "L"), (10, 25, 50)),
        "Set12": (list(set12.values()), (10, 25, 50)),
        "Eight of Kodak": (list(load_pictures(data / "kodak").values()), (10, 25, 50)),
        "Four of McMaster": (list(load_pictures(data / "mcmaster").values()), (25,)),
        "The middle of a brain template": ([_brain()], (25,)),
    }
    rows = [_row(name, some, sigma) for name, (some, sigmas) in sets.items() for sigma in sigmas]
    methods = [f"`{name}`" for name in _METHODS]
    header = ["Pictures", "Sigma", *methods, "The default, with no sigma", "`bm3d` or `bm4d`"]
    yield Table("quality", header, rows, keys=2)

    cases = {
        "Barbara, sigma 20": ([set12["barbara"]], 20),
        "Set12, sigma 20": (set12.values(), 20),
        "Four weaves, sigma 70": ([woven(256)], 70),
    }
    rows = [
        (name, *formatted(scores(*case, method).mean() for method in _PAPERS_PRESETS))
        for name, case in cases.items()
    ]
    yield Table("presets", ["", *(f"`{name}`" for name in _PAPERS_PRESETS)], rows)


def _row(name: str, pictures: list[Image], sigma: float) -> Row:
    means = [scores(pictures, sigma, method).mean() for method in _METHODS]
    means.append(scores(pictures, sigma, "auto", estimate=True).mean())
    peer = "bm4d" if pictures[0].ndim == 3 and pictures[0].shape[-1] > 3 else "bm3d"
    has_peer = sigma == _BM3D_SIGMA and is_installed(peer)
    theirs = f"{scores(pictures, sigma, peer).mean():.2f}" if has_peer else None
    return name, f"{sigma:g}", *formatted(means), theirs


def _reduced(folder: Path, mode: str) -> list[Image]:
    pictures = [Pillow.open(path).convert(mode) for path in sorted(folder.glob("*.jpg"))]
    return [np.asarray(one.reduce(-(-one.width // _WIDEST)), np.float32) for one in pictures]


def _brain() -> Image:
    from nilearn.datasets import load_mni152_template

    volume = load_mni152_template(1).get_fdata()
    middle = tuple(slice(length // 2 - 32, length // 2 + 32) for length in volume.shape)
    return np.float32(255 * volume[middle] / volume.max())


if __name__ == "__main__":
    main()
