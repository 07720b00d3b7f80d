"""The cuda backend, with compiling and transfers apart, and cuCIM beside it if installed."""

import statistics
from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.contests import PLAIN, SIGMA
from benchmarks.measure import race, seconds
from benchmarks.pictures import add_noise, mosaic, psnr, to_bytes
from nlm_gpu import denoise
from nlm_gpu._backends import select_backend

_MOST_DB_FROM_CPU = 0.1
_LEAST_GAIN = 3  # In dB.


def report_gpu(rounds: int, shape: tuple[int, int] = (1080, 1920)) -> None:
    backend = select_backend("auto")
    if backend.name != "cuda":
        print("\nNo GPU works here, so cuda is not timed.")
        return
    print(f"\n{backend.describe()}: {shape[1]}x{shape[0]} pixels, in milliseconds")
    print(f"{'PSNR':>29}  compiling  on device  transfers  host to host")
    for name, colour, options in (
        ("patch 7, window 21", False, {"sigma": SIGMA, "method": PLAIN}),
        ("default, grey", False, {}),
        ("default, colour", True, {}),
    ):
        _report_one(name, mosaic(*shape, colour), partial(denoise, **options), backend.xp, rounds)
    if peers.has_cucim():
        _report_cucim(mosaic(*shape), backend.xp, rounds)
    else:
        print("Not installed: cuCIM with denoise_nl_means")


def _finished(work, cupy):
    def run():
        work()
        cupy.cuda.get_current_stream().synchronize()

    return run


def _report_one(name, clean, run, cupy, rounds) -> None:
    def milliseconds(work, times=rounds):
        return 1000 * statistics.median(seconds(_finished(work, cupy)) for _ in range(times))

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


def _report_cucim(clean, cupy, rounds) -> None:
    noisy = cupy.asarray(to_bytes(add_noise(clean, SIGMA)))
    ours, theirs = partial(denoise, noisy, SIGMA, method=PLAIN), partial(peers.cucim, noisy, SIGMA)
    score = psnr(theirs().get(), clean)
    if not score > psnr(noisy.get(), clean) + _LEAST_GAIN:
        raise SystemExit(f"cuCIM did not denoise ({score:.2f} dB); its time means nothing")
    ratio = race(_finished(ours, cupy), _finished(theirs, cupy), rounds).speedup
    print(f"cuCIM, patch 7, window 21: {score:.2f} dB, in {ratio:.1f} times our time on the device")
