"""Fits the judge of the noise estimate, and writes its weights into the package. Takes torch.

It learns from simulated pictures, and from every other real pair in the folders that are given.
"""

import argparse
import itertools
import json
import multiprocessing
from pathlib import Path

import numpy as np

from benchmarks.pictures import load_pairs
from benchmarks.simulator import KINDS, simulate
from benchmarks.simulator.variations import extremes, is_colour, oddities, varied
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._backends import block_table, select_backend
from nlm_gpu._noise.basis import block_basis
from nlm_gpu._noise.evidence import Evidence, bands, gather_evidence
from nlm_gpu._noise.judge import OTHER_OUTPUTS, WEIGHTS, felt_shares, judge
from nlm_gpu._noise.statistics import blocks_of, measure_statistics

FITTED_SEEDS = range(300)  # The benchmark of the estimate starts at 10,000.
_HIDDEN = (40, 20)
_VARIATIONS, _REAL_VARIATIONS = 3, 48
_STEPS, _ROWS_PER_STEP = 20_000, 1024
_SHAKE = 0.05  # Added to the clues at random, so that the judge leans on no small difference.
_LEAST_NOISE = 0.05  # Of the weakest band, since the logarithm of no noise cannot be learnt.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="of real pairs")
    real = fitted_half(parser.parse_args().folders)
    with multiprocessing.Pool() as pool:
        found = pool.map(simulated_examples, FITTED_SEEDS)
        found += pool.map(extreme_examples, FITTED_SEEDS) + pool.map(real_examples, real)
    layers = fit([example for some in found for example in some])
    rows = (",\n".join(json.dumps(row) for row in layer.round(4).tolist()) for layer in layers)
    WEIGHTS.write_text("[[\n" + "\n], [\n".join(rows) + "\n]]\n")


def fitted_half(folders: list[Path]) -> list[tuple[np.ndarray, np.ndarray]]:
    return [pair for folder in folders for pair in [*load_pairs(folder).values()][::2]]


def simulated_examples(seed: int) -> list[list[np.ndarray]]:
    rng = np.random.default_rng(seed)
    pairs = [simulate(kind, seed)[2:] for kind in KINDS] + list(oddities(rng))
    return [
        example(*varied(rng, *pair) if n else pair) for pair in pairs for n in range(_VARIATIONS)
    ]


def extreme_examples(seed: int) -> list[list[np.ndarray]]:
    rng = np.random.default_rng([seed, 1])
    return [example(*one) for pair in extremes(rng) for one in (pair, varied(rng, *pair))]


def real_examples(pair: tuple[np.ndarray, np.ndarray]) -> list[list[np.ndarray]]:
    rng = np.random.default_rng(int(pair[0].sum()))
    return [example(*varied(rng, *pair) if n % 8 else pair) for n in range(_REAL_VARIATIONS)]


def example(noisy: np.ndarray, truth: np.ndarray) -> list[np.ndarray]:
    """For each bin: the evidence, then the true felt variance and spectrum, and a weight."""
    backend = select_backend("cpu", threads=1)
    image, error = sample_of(noisy), sample_of(noisy - truth)
    statistics = measure_statistics(image, backend)
    basis, rows = block_basis(statistics.sides), statistics.table
    blocks = blocks_of(image, statistics.origin, statistics.unit, backend)[: len(rows)]
    noise = blocks_of(error, 0, statistics.unit, backend)[: len(rows)]
    # The noise alone gets the brightness and the blank blocks of the image, and so the same bins.
    noise += np.random.default_rng(0).random(noise.shape, np.float32) * 1e-6
    noise += (basis.weights @ (blocks - noise))[:, None]
    flanks = blocks[:, basis.flanks]
    noise.swapaxes(1, 2)[(flanks == flanks[:, :, :1]).all(axis=2).any(axis=1)] = np.nan
    energies = bands(backend.block_statistics(noise, basis, 0), block_table.PLAIN_ENERGY)
    weakest = bands(rows, block_table.ENERGY).min(axis=-1, keepdims=True)
    energies = np.maximum(energies, _LEAST_NOISE * weakest + 1e-14)
    felt = energies @ felt_shares(image.geometry.is_volume)
    counts = rows[..., block_table.COUNT]
    weights = np.sqrt(counts / max(counts.sum(), 1) / len(rows)) * min(counts.sum() / 100, 1) ** 0.5
    answers = np.log(felt), np.log(energies / felt[..., None] + 1e-3), weights
    return [np.float32(values[counts > 0]) for values in (*gather_evidence(statistics), *answers)]


def sample_of(image: np.ndarray) -> Sample:
    planes = (
        np.moveaxis(image, -1, 0)[:, None]
        if is_colour(image)
        else image.reshape(1, -1, *image.shape[-2:])
    )
    return Sample(
        planes,
        Geometry("volume" if planes.shape[1] > 1 else "image", len(planes), planes.shape[1:]),
    )


def fit(examples: list[list[np.ndarray]]) -> list[np.ndarray]:
    """Maximises the likelihood of the truth, with errors as heavy-tailed as Laplace's."""
    import torch

    torch.manual_seed(0)
    *evidence, felt, spectrum, weights = (
        torch.from_numpy(np.concatenate(one)) for one in zip(*examples, strict=True)
    )
    sizes = [evidence[0].shape[1], *_HIDDEN, OTHER_OUTPUTS + evidence[1].shape[1]]
    layers = [
        (torch.randn(a + 1, b) * 0.5 / a**0.5).requires_grad_()
        for a, b in itertools.pairwise(sizes)
    ]
    optimiser = torch.optim.AdamW(layers, weight_decay=0.015)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=_STEPS)
    for some in torch.multinomial(weights, _STEPS * _ROWS_PER_STEP, True).split(_ROWS_PER_STEP):
        clues, *others = (values[some] for values in evidence)
        shaken = clues + _SHAKE * torch.randn_like(clues)
        verdict = judge(Evidence(shaken, *others), layers, torch)
        misfit = (verdict.felt - felt[some]).abs() / verdict.doubt + verdict.doubt.log()
        # Without this factor, the fit would give up on the doubtful bins.
        loss = misfit * verdict.doubt.detach().sqrt() + 0.3 * (
            verdict.spectrum - spectrum[some]
        ).abs().mean(-1)
        optimiser.zero_grad()
        loss.mean().backward()
        optimiser.step()
        schedule.step()
    return [layer.detach().double().numpy() for layer in layers]


if __name__ == "__main__":
    main()
