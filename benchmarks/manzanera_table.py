"""The two methods of Manzanera's local jet paper beside our presets, all without a sigma."""

import argparse
from pathlib import Path

from benchmarks.papers import literal_methods
from benchmarks.pictures import add_noise, load_pictures, psnr
from nlm_gpu import denoise


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of clean, grey 8-bit images")
    paper = literal_methods()
    print(f"{'PSNR at sigma 20':<18}  paper, window      jet  paper, nearest  jet-knn")
    for name, clean in load_pictures(parser.parse_args().folder).items():
        if clean.ndim == 2:
            noisy = add_noise(clean, 20)
            methods = (
                paper.manzanera(noisy),
                "jet",
                paper.manzanera(noisy, paper.unlimited),
                "jet-knn",
            )
            scores = (psnr(denoise(noisy, method=method), clean) for method in methods)
            print("{:<18}{:15.2f}{:9.2f}{:16.2f}{:9.2f}".format(name, *scores), flush=True)


if __name__ == "__main__":
    main()
