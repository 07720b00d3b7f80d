"""PSNR with no arguments, on real photographs whose truth is the mean of many exposures."""

import argparse
from pathlib import Path

import numpy as np

import nlm_gpu
from benchmarks.pictures import load_pictures, psnr, to_bytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of pairs NAME_real and NAME_mean")
    pictures = load_pictures(parser.parse_args().folder)
    scores = []
    for name in [name.removesuffix("_real") for name in pictures if name.endswith("_real")]:
        noisy, truth = to_bytes(pictures[f"{name}_real"]), pictures[f"{name}_mean"]
        scores.append([psnr(noisy, truth), psnr(nlm_gpu.denoise(noisy), truth)])
        print("{:<24}{:7.2f} ->{:7.2f}".format(name, *scores[-1]))
    print("{:<24}{:7.2f} ->{:7.2f}".format("mean", *np.mean(scores, axis=0)))


if __name__ == "__main__":
    main()
