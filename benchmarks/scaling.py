"""A method's time beside scikit-image's, its growth at ten times the pixels, and its memory."""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np
from skimage.restoration import denoise_nl_means

from benchmarks.measure import peak_bytes, race
from benchmarks.page import Row, Table, show
from benchmarks.pictures import add_noise, mosaic, psnr
from nlm_gpu import Average, ClusterTree, Filter, Patch, denoise

SIGMA = 20
SIDE, LARGE_SIDE = 512, 1619
_LEAST_PSNR = 25
_METHODS = "jet", "cluster", "tree", "overlap=20", "overlap=1e6", "jet-knn", "similarity"
_COSTLY = "`patchwise`", "`collaborative`", "`best`"
_HEADER = "Method", "Image", "Seconds", "Over scikit-image's time", "Scaling", "Bytes a pixel"


def overlapping_tree(overlap: float) -> Filter:
    search = ClusterTree(min_leaf=200, overlap=overlap)
    return Filter(Patch(9, rho=2, smoothing=0.45), search, Average(plateau=0, own_weight="best"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["tree"], help="presets, or overlap=NUMBER")
    parser.add_argument("--image", choices=("photo", "constant", "saturated"), default="photo")
    parser.add_argument("--rounds", type=int, default=3, help="of the runs at the large size")
    options = parser.parse_args()
    rows = [_row(name, options.image, options.rounds) for name in options.methods]
    show([Table("scaling", _HEADER, rows, keys=2)])


def tables() -> Iterator[Table]:
    yield Table("cost", ["Over the default", *_COSTLY], list(_costs()))
    cases = [(name, "photo") for name in _METHODS] + [("tree", "constant"), ("tree", "saturated")]
    yield Table("scaling", _HEADER, [_row(*case, rounds=3) for case in cases], keys=2)


def _costs() -> Iterator[Row]:
    pictures = {
        "1080p grey": mosaic(1080, 1920),
        "1080p colour": mosaic(1080, 1920, colour=True),
        "A volume of 128x128x128": np.stack([mosaic(255, 128)[n : n + 128] for n in range(128)]),
    }
    for name, clean in pictures.items():
        run = partial(denoise, add_noise(clean, SIGMA), backend="cpu")
        runs = [run, *(partial(run, method=method.strip("`")) for method in _COSTLY)]
        if min(psnr(one(), clean) for one in runs) < _LEAST_PSNR:
            raise SystemExit(f"{name} was not denoised, so its time means nothing")
        yield name, *(f"{race(run, one, rounds=3).speedup:.1f}" for one in runs[1:])


def _row(name: str, image: str, rounds: int) -> Row:
    small, large = (add_noise(mosaic(side, side), SIGMA) for side in (SIDE, LARGE_SIDE))
    peer = partial(denoise_nl_means, small.copy(), 7, 10, 0.6 * SIGMA, sigma=SIGMA)
    for pixels in (small, large) if image != "photo" else ():
        pixels[:, : None if image == "constant" else len(pixels) // 2] = 255
    method = overlapping_tree(float(name[8:])) if name.startswith("overlap=") else name
    run = partial(denoise, sigma=SIGMA, method=method, backend="cpu")
    result = run(small)
    is_denoised = image != "photo" or psnr(result, mosaic(SIDE, SIDE)) > _LEAST_PSNR
    if not (np.isfinite(result).all() and is_denoised):
        raise SystemExit(f"{name} did not denoise, so its time means nothing")
    beside_peer = race(partial(run, small), peer, rounds=3)
    growth = race(partial(run, small), partial(run, large), rounds).speedup
    times = f"{beside_peer.seconds:.2f}", f"{1 / beside_peer.speedup:.2f}", f"{growth:.1f}"
    return f"`{name}`", image, *times, str(peak_bytes(partial(run, small)) // small.size)


if __name__ == "__main__":
    main()
