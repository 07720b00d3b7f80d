"""The cuda backend, with compiling and transfers apart."""

import statistics
from functools import partial

import numpy as np

from benchmarks.contests import PLAIN, SIGMA
from benchmarks.measure import seconds
from benchmarks.pictures import add_noise, mosaic, psnr, to_bytes
from nlm_gpu import denoise
from nlm_gpu._backends import select_backend

_MOST_DB_FROM_CPU = 0.1


def report_gpu(rounds: int, shape: tuple[int, int] = (1080, 1920)) -> None:
    backend = select_backend("auto")
    if backend.name != "cuda":
        print("\nNo GPU works here, so cuda is not timed.")
        return
    print(f"\n{backend.describe()}: {shape[1]}x{shape[0]} pixels, in milliseconds")
    print(f"{'PSNR':>29}  compiling  on device  transfers  host to host")
    for name, colour, method in (
        ("patch 7, window 21", False, PLAIN),
        ("default, grey", False, "patchwise"),
        ("default, colour", True, "patchwise"),
    ):
        _report_one(
            name,
            mosaic(*shape, colour),
            partial(denoise, sigma=SIGMA, method=method),
            backend.xp,
            rounds,
        )


def _report_one(name, clean, run, cupy, rounds) -> None:
    def milliseconds(work, times=rounds):
        def finished():
            work()
            cupy.cuda.get_current_stream().synchronize()

        return 1000 * statistics.median(seconds(finished) for _ in range(times))

    noisy = to_bytes(add_noise(clean, SIGMA))
    on_device = cupy.asarray(noisy)
    first = milliseconds(partial(run, on_device), times=1)
    score = psnr(run(on_device).get(), clean)
    if not np.abs(score - psnr(run(noisy, backend="cpu"), clean)) < _MOST_DB_FROM_CPU:
        raise SystemExit(f"cuda and cpu disagree on {name}; run `nlm-gpu doctor`")
    warm = milliseconds(partial(run, on_device))
    transfers = milliseconds(lambda: cupy.asarray(noisy).get())
    whole = milliseconds(partial(run, noisy, backend="cuda"))
    print(f"{name:<22}{score:7.2f}{first - warm:11.0f}{warm:11.2f}{transfers:11.2f}{whole:14.2f}")
