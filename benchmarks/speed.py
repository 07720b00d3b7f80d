"""The cpu backend beside its peers: a 1080p grey frame, patch 7, window 21."""

import cv2
from skimage.restoration import denoise_nl_means

import nlm_gpu
from benchmarks.measure import peak_bytes, race
from benchmarks.pictures import add_noise, mosaic, psnr, to_bytes

SIGMA = 20


def main() -> None:
    clean = mosaic(1080, 1920)
    noisy = to_bytes(add_noise(clean, SIGMA))
    method = nlm_gpu.Filter(nlm_gpu.Patch(size=7), nlm_gpu.Window(size=21))
    runs = {
        "nlm_gpu": lambda: nlm_gpu.denoise(noisy, SIGMA, method=method, backend="cpu"),
        "OpenCV": lambda: cv2.fastNlMeansDenoising(noisy, None, SIGMA, 7, 21),
        "scikit-image": lambda: denoise_nl_means(
            noisy, 7, 10, 0.6 * SIGMA, sigma=SIGMA, preserve_range=True
        ),
    }
    for name, run in runs.items():
        score = psnr(run(), clean)
        if not score > psnr(noisy, clean) + 3:
            raise SystemExit(f"{name} did not denoise ({score:.2f} dB), so its time means nothing")
        print(f"{name}: {score:.2f} dB")

    ours = runs.pop("nlm_gpu")
    for name, run in runs.items():
        result = race(ours, run)
        print(
            f"{result.speedup:.1f}x as fast as {name} "
            f"({result.seconds:.3f} s against {result.rival_seconds:.3f} s)"
        )
    print(f"Peak memory: {peak_bytes(ours) / noisy.size:.1f} bytes a pixel")


if __name__ == "__main__":
    main()
