"""How well the default does with no arguments, against the best single sigma for each picture.

Folders hold real pictures with their truths. Without any, it runs on simulated ones.
"""

import argparse
import multiprocessing
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

import nlm_gpu
from benchmarks.pictures import load_pairs, psnr
from benchmarks.simulator import KINDS, simulate
from benchmarks.simulator.truth import true_sigmas

FIRST_UNSEEN_SEED = 10_000
_NEAR_BEST, _HARM = 0.7, 0.3  # In dB.


class Scores(NamedTuple):
    """All are in dB."""

    noisy: float
    default: float
    patchwise: float
    tuned: float  # "patchwise" at the best single sigma.
    collaborative: float
    best: float


def score(noisy: np.ndarray, truth: np.ndarray, with_groups: bool = True) -> Scores:
    def at(sigma: float | None, method: str = "patchwise") -> float:
        with warnings.catch_warnings(action="ignore"):
            return psnr(nlm_gpu.denoise(noisy, sigma, method=method, threads=1), truth)

    # The presets change in steps with sigma, so there may be several peaks.
    grid = np.log(np.std(noisy - truth)) + np.linspace(-1.2, 1.95, 10)
    scores = [at(sigma) for sigma in np.exp(grid)]
    around = grid[np.argmax(scores)] + np.array([-0.35, 0.35])
    peak = minimize_scalar(lambda x: -at(np.exp(x)), bounds=around, options={"xatol": 0.06})
    grouped = (at(None, name) if with_groups else np.nan for name in ("collaborative", "best"))
    return Scores(psnr(noisy, truth), at(None, "auto"), at(None), max(*scores, -peak.fun), *grouped)


def report_folder(folder: Path) -> None:
    print(f"\n{folder.name:<42}{''.join(f'{name:>14}' for name in Scores._fields)}  under tuned")
    rows = []
    for name, pair in load_pairs(folder).items():
        rows.append(score(*pair))
        _print_row(name, rows[-1:])
    _print_row("mean", rows)


def _print_row(name: str, scores: list[Scores]) -> None:
    worst = max(one.tuned - one.default for one in scores)
    means = "".join(f"{mean:14.2f}" for mean in np.mean(scores, axis=0))
    print(f"{name:<42}{means}  at most {worst:.2f}", flush=True)


def simulated_row(kind: str, seed: int) -> list[float]:
    """Return four scores, the share of channels within the stated doubt, and if it warned."""
    noisy, truth = simulate(kind, seed)[2:]
    noise = nlm_gpu.measure_noise(noisy)
    errors = np.abs(np.log(np.divide(noise.sigma, true_sigmas(noisy, truth))))
    is_within = np.mean(errors <= np.log1p(noise.doubt))
    return [*score(noisy, truth, with_groups=False)[:4], is_within, bool(noise._warning)]


def report_simulated(seeds: range) -> None:
    print(
        "kind          cases   gain over tuned near tuned  harmed  least gain  in doubt  warned"
        "  over patchwise  least  losers"
    )
    everything = []
    with multiprocessing.get_context("spawn").Pool() as pool:
        for kind in KINDS:
            rows = pool.starmap(simulated_row, [(kind, seed) for seed in seeds])
            _print_summary(kind, rows)
            everything += rows
    _print_summary("all", everything)


def _print_summary(kind: str, rows: list[list[float]]) -> None:
    noisy, default, patchwise, tuned, is_within, has_warned = np.transpose(rows)
    gains, refinement = default - noisy, default - patchwise
    print(
        f"{kind:<13}{len(rows):6}{gains.mean():7.2f}{np.mean(default - tuned):11.2f}"
        f"{np.mean(default > tuned - _NEAR_BEST):11.1%}{np.sum(gains < -_HARM):8}"
        f"{gains.min():12.2f}{is_within.mean():10.0%}{has_warned.mean():8.0%}"
        f"{refinement.mean():16.2f}{refinement.min():7.2f}{np.sum(refinement < -_HARM):8}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="see pictures.load_pairs")
    parser.add_argument("--seeds", type=int, default=40, help="for each simulated kind")
    options = parser.parse_args()
    for folder in options.folders:
        report_folder(folder)
    if not options.folders:
        report_simulated(range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + options.seeds))


if __name__ == "__main__":
    main()
