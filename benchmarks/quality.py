"""PSNR of a method at several noise levels."""

import argparse
from pathlib import Path

import numpy as np

import nlm_gpu
from benchmarks import peers
from benchmarks.pictures import add_noise, load_pictures, psnr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of clean 8-bit images")
    parser.add_argument("--method", default="refined", help="a preset, or bm3d")
    parser.add_argument("--sigma", type=float, nargs="+", default=[5, 10, 15, 25, 50, 75])
    parser.add_argument("--estimate", action="store_true", help="do not tell the filter sigma")
    options = parser.parse_args()
    method = options.method

    print(f"{'sigma':<14}" + "".join(f"{sigma:8g}" for sigma in options.sigma))
    table = []
    for seed, (name, clean) in enumerate(load_pictures(options.folder).items()):
        row = []
        for sigma in options.sigma:
            noisy, told = add_noise(clean, sigma, seed), None if options.estimate else sigma
            result = (
                peers.bm3d(noisy, sigma)
                if method == "bm3d"
                else nlm_gpu.denoise(noisy, told, method=method)
            )
            row.append(psnr(result, clean))
        table.append(row)
        print(f"{name:<14}" + "".join(f"{score:8.2f}" for score in row), flush=True)
    print(f"{'mean':<14}" + "".join(f"{score:8.2f}" for score in np.mean(table, axis=0)))


if __name__ == "__main__":
    main()
