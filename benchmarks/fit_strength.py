"""Fits the weights of `nlm_gpu/_noise/strength.py` and prints them. Run it after `fit_judge`.

It takes the same folders, and adds white noise to the clean photographs, with and without JPEG.
"""

import dataclasses
import multiprocessing
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize

import nlm_gpu
from benchmarks.fit_judge import FITTED_SEEDS, fitted_halves, statistics_of
from benchmarks.pictures import add_noise, psnr, to_bytes
from benchmarks.simulator import KINDS, simulate
from benchmarks.simulator.camera import as_jpeg
from nlm_gpu._noise.evidence import gather_evidence
from nlm_gpu._noise.judge import judge
from nlm_gpu._noise.strength import LIMITS, traits

_SEEDS = range(FITTED_SEEDS.stop, FITTED_SEEDS.stop + 80)  # The judge's errors must be typical.
_STRENGTHS = (0.5, 0.75, 1, 1.3, 1.75, 2.4)
_REAL_WEIGHT, _WHITE_SIGMAS = 10, (10, 25, 50)  # Real pictures are few.
_SMALL_LOSS, _HARM_WEIGHT, _RIDGE = 0.35, 8, 0.001


class Trial(NamedTuple):
    """This is how one picture answers to each strength."""

    traits: dict[str, float]
    gains: list[float]  # In dB.
    weight: float


def trial(noisy: np.ndarray, truth: np.ndarray, weight: float = _REAL_WEIGHT) -> Trial:
    noise = nlm_gpu.measure_noise(noisy)
    tried = (dataclasses.replace(noise, _strength=strength) for strength in _STRENGTHS)
    scores = [psnr(nlm_gpu.denoise(noisy, noise=one, threads=1), truth) for one in tried]
    statistics = statistics_of(noisy)
    found = traits(statistics, judge(gather_evidence(statistics)))
    own = {name: float(values[0]) for name, values in found.items()}
    return Trial(own, [score - psnr(noisy, truth) for score in scores], weight)


def simulated_trials(seed: int) -> list[Trial]:
    return [trial(*simulate(kind, seed)[2:], weight=1) for kind in KINDS]


def spoiled_trials(clean: np.ndarray) -> list[Trial]:
    rng = np.random.default_rng(int(clean.sum()))
    white = [add_noise(clean, sigma, sigma) for sigma in _WHITE_SIGMAS]
    return [trial(noisy, clean) for noisy in [*white, as_jpeg(rng, to_bytes(white[0]), 45)]]


def fit(trials: list[Trial]) -> dict[str, float]:
    """A large loss against the best strength counts twice, and harm many times."""
    table = np.array([list(one.traits.values()) for one in trials])
    curves = PchipInterpolator(np.log(_STRENGTHS), [one.gains for one in trials], axis=1)
    best = np.max([one.gains for one in trials], axis=1)

    def loss(weights: np.ndarray) -> float:
        gains = np.diagonal(curves(np.clip(table @ weights, *np.log(LIMITS))))
        lost = best - gains
        costs = lost + np.maximum(lost - _SMALL_LOSS, 0) + _HARM_WEIGHT * np.maximum(-gains, 0)
        return (
            np.average(costs, weights=[one.weight for one in trials]) + _RIDGE * weights @ weights
        )

    weights = minimize(loss, np.zeros(table.shape[1])).x
    return dict(zip(trials[0].traits, weights.round(2).tolist(), strict=True))


def main() -> None:
    real, clean = fitted_halves(__doc__)
    with multiprocessing.Pool() as pool:
        simulated = [one for some in pool.map(simulated_trials, _SEEDS) for one in some]
        spoiled = [one for some in pool.map(spoiled_trials, clean) for one in some]
        print(fit(simulated + spoiled + pool.starmap(trial, real)))


if __name__ == "__main__":
    main()
