"""Denoise a photograph and write a before-and-after picture, with the noisy one beside it."""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

import nlm_gpu
from benchmarks.measure import seconds
from benchmarks.pictures import add_noise, psnr, to_bytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    output = parser.parse_args().output

    clean = data.astronaut().astype(np.float32)
    noisy = to_bytes(add_noise(clean, 25))
    print(f"Added noise of sigma 25; estimated {nlm_gpu.estimate_sigma(noisy).mean():.1f}.")
    result = nlm_gpu.denoise(noisy)  # The first call compiles.
    elapsed = seconds(lambda: nlm_gpu.denoise(noisy))
    print(f"PSNR {psnr(noisy, clean):.2f} dB -> {psnr(result, clean):.2f} dB in {elapsed:.3f} s.")
    Image.fromarray(np.hstack([noisy, result])).save(output)
    Image.fromarray(noisy).save(output.with_name("noisy.png"))
    print(f"Before and after: {output}. To try the command on: {output.with_name('noisy.png')}")


if __name__ == "__main__":
    main()
