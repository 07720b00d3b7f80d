"""How well the default does with no arguments, against the best single sigma for each picture.

Folders hold real pictures with their truths. Without any, it runs on simulated ones.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

import nlm_gpu
from benchmarks.pictures import load_pairs, psnr
from benchmarks.simulator import KINDS, simulate

FIRST_UNSEEN_SEED = 10_000
_NEAR_BEST, _HARM = 0.7, 0.2  # In dB.


class Scores(NamedTuple):
    """These are in dB."""

    noisy: float
    default: float
    best: float
    poisson: float
    grouped: float  # The method "collaborative".


def score(noisy: np.ndarray, truth: np.ndarray, has_photons: bool) -> Scores:
    def at(log_sigma: float) -> float:
        return psnr(nlm_gpu.denoise(noisy, np.exp(log_sigma)), truth)

    # The presets change in steps with sigma, so there may be several peaks.
    grid = np.log(np.std(noisy - truth)) + np.linspace(-1.2, 1.6, 9)
    scores = list(map(at, grid))
    around = grid[np.argmax(scores)] + np.array([-0.35, 0.35])
    peak = minimize_scalar(lambda x: -at(x), bounds=around, options={"xatol": 0.06})
    poisson = psnr(nlm_gpu.denoise(noisy, noise="poisson"), truth) if has_photons else np.nan
    default, grouped = (
        psnr(nlm_gpu.denoise(noisy, method=name), truth) for name in ("patchwise", "collaborative")
    )
    return Scores(psnr(noisy, truth), default, max(*scores, -peak.fun), poisson, grouped)


def report_folder(folder: Path) -> None:
    print(
        f"\n{folder.name:<42}" + "".join(f"{name:>9}" for name in Scores._fields) + "  under best"
    )
    rows = {}
    for name, (noisy, truth) in load_pairs(folder).items():
        rows[name] = score(noisy, truth, has_photons=noisy.ndim == 2)
        _print_row(name, [rows[name]])
    scores = list(rows.values())
    for name, some in (
        ("the fitted half", scores[::2]),
        ("the unseen half", scores[1::2]),
        ("all", scores),
    ):
        _print_row(f"mean of {name}", some)


def _print_row(name: str, scores: list[Scores]) -> None:
    worst = max(one.best - one.default for one in scores)
    print(
        f"{name:<42}"
        + "".join(f"{x:9.2f}" for x in np.mean(scores, axis=0))
        + f"  at most {worst:.2f}",
        flush=True,
    )


def report_simulated(seeds: range) -> None:
    print(
        "kind       cases   gain  over best  near best  harmed  least gain  grouped"
        "  over poisson, least"
    )
    everything = []
    for kind in KINDS:
        scores = [score(*simulate(kind, seed)[2:], kind == "confocal") for seed in seeds]
        _print_summary(kind, scores)
        everything += scores
    _print_summary("all", everything)


def _print_summary(kind: str, scores: list[Scores]) -> None:
    noisy, default, best, poisson, grouped = np.transpose(scores)
    gains, margins = default - noisy, default - poisson
    print(
        f"{kind:<10}{len(scores):6}{gains.mean():7.2f}{np.mean(default - best):11.2f}"
        f"{np.mean(default > best - _NEAR_BEST):11.0%}{np.sum(gains < -_HARM):8}{gains.min():12.2f}"
        f"{np.mean(grouped - default):9.2f}"
        + ("" if np.isnan(margins).any() else f"{margins.mean():14.2f}{margins.min():7.2f}"),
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
