"""A method's time beside scikit-image's, its growth at ten times the pixels, and its memory."""

import argparse
from functools import partial

import numpy as np
from skimage.restoration import denoise_nl_means

from benchmarks.measure import peak_bytes, race
from benchmarks.pictures import add_noise, mosaic, psnr
from nlm_gpu import Average, ClusterTree, Filter, Patch, denoise

SIGMA = 20
SIDE, LARGE_SIDE = 512, 1619


def overlapping_tree(overlap: float) -> Filter:
    search = ClusterTree(min_leaf=200, overlap=overlap)
    return Filter(Patch(9, rho=2, smoothing=0.45), search, Average(plateau=0, own_weight="best"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["tree"], help="presets, or overlap=NUMBER")
    parser.add_argument("--image", choices=("photo", "constant", "saturated"), default="photo")
    parser.add_argument("--rounds", type=int, default=3, help="of the runs at the large size")
    options = parser.parse_args()

    small, large = (add_noise(mosaic(side, side), SIGMA) for side in (SIDE, LARGE_SIDE))
    peer = partial(denoise_nl_means, small.copy(), 7, 10, 0.6 * SIGMA, sigma=SIGMA)
    if options.image != "photo":
        for image in (small, large):
            image[:, : None if options.image == "constant" else len(image) // 2] = 255

    print(f"{'':<16}{'PSNR':>7}{'seconds':>9}{'x skimage':>11}{'growth':>8}{'bytes/pixel':>13}")
    for name in options.methods:
        method = overlapping_tree(float(name[8:])) if name.startswith("overlap=") else name
        run = partial(denoise, sigma=SIGMA, method=method, backend="cpu")
        result = run(small)
        score = psnr(result, mosaic(SIDE, SIDE))
        if not np.isfinite(result).all() or (options.image == "photo" and score < 25):
            raise SystemExit(f"{name} did not denoise, so its time means nothing")
        beside_peer = race(partial(run, small), peer, rounds=3)
        memory = peak_bytes(partial(run, small)) // small.size
        growth = race(partial(run, small), partial(run, large), options.rounds).speedup
        print(
            f"{name:<16}{score:7.2f}{beside_peer.seconds:9.2f}{1 / beside_peer.speedup:11.2f}"
            f"{growth:8.1f}{memory:13}",
            flush=True,
        )


if __name__ == "__main__":
    main()
