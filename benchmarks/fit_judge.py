"""Fits the judge of the noise estimate, and writes its weights into the package. Takes torch.

It learns from simulated pictures, and from every other real pair and clean photograph in the
folders that are given.
"""

import argparse
import itertools
import json
import multiprocessing
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.pictures import load_pairs, load_pictures
from benchmarks.simulator import KINDS, simulate
from benchmarks.simulator.scenes import between
from benchmarks.simulator.variations import (
    Pair,
    cropped,
    extremes,
    is_colour,
    oddities,
    transplanted,
    unlike_channels,
    varied,
)
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.samples import Sample
from nlm_gpu._backends import block_table, level_table, select_backend
from nlm_gpu._backends.block_table import BlockBasis, Blocks
from nlm_gpu._backends.numpy.block_statistics import blocks_of
from nlm_gpu._engine.settings import survey_of
from nlm_gpu._noise.basis import block_basis
from nlm_gpu._noise.evidence import Evidence, bands, gather_evidence, log_unshared
from nlm_gpu._noise.judge import OTHER_OUTPUTS, WEIGHTS, felt_shares, judge
from nlm_gpu._noise.survey import Statistics, block_starts

FITTED_SEEDS = range(300)  # The benchmark of the estimate starts at 10,000.
_HIDDEN = (64, 32)
_VARIATIONS, _REAL_VARIATIONS = 3, 96
_STEPS, _ROWS_PER_STEP = 45_000, 768
_STEADINESS = 0.5  # What it costs if faint noise changes the verdict, beside the cost of an error.
_HARM = 0.3  # What a verdict that is much too high costs besides.
_SHAKE = 0.06  # Added to the clues at random, so that the judge leans on no small difference.
_INSTRUMENTS = ("confocal", "ct", "mri", "stars")  # The other kinds start from photographs.
_OWN_NOISE, _EXCUSED = 0.01, 0.75  # Their noise over their span, and how far finding it is excused.
_LEAST_NOISE = 0.05  # Of the weakest band, since the logarithm of no noise cannot be learnt.


def main() -> None:
    real, clean = fitted_halves(__doc__)
    noises = [noisy - truth for noisy, truth in real]
    with multiprocessing.Pool() as pool:
        found = pool.map(simulated_examples, FITTED_SEEDS) + pool.map(unlike_examples, FITTED_SEEDS)
        found += pool.map(real_examples, real) + pool.map(transplanted_examples, real)
        found += pool.map(partial(clean_examples, noises), clean)
    layers = fit([example for some in found for example in some])
    rows = (",\n".join(json.dumps(row) for row in layer.round(4).tolist()) for layer in layers)
    WEIGHTS.write_text("[[\n" + "\n], [\n".join(rows) + "\n]]\n")


def fitted_halves(description: str) -> tuple[list[Pair], list[np.ndarray]]:
    """Of the real pairs and of the clean photographs that the command line names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folders", nargs="*", type=Path, help="of real pairs")
    parser.add_argument("--clean", nargs="*", type=Path, default=[], help="folders of photographs")
    options = parser.parse_args()
    return (
        [pair for folder in options.folders for pair in [*load_pairs(folder).values()][::2]],
        [one for folder in options.clean for one in [*load_pictures(folder).values()][::2]],
    )


def simulated_examples(seed: int) -> list[list[np.ndarray]]:
    rng = np.random.default_rng(seed)
    pairs = [simulate(kind, seed)[2:] for kind in KINDS] + [*oddities(rng), *extremes(rng)]
    are_scenes = [kind not in _INSTRUMENTS for kind in KINDS] + [True]  # The first oddity is one.
    return [
        with_allowance(twins(rng, *(varied(rng, *pair) if n else pair)), is_scene)
        for pair, is_scene in itertools.zip_longest(pairs, are_scenes)
        for n in range(_VARIATIONS)
    ]


def unlike_examples(seed: int) -> list[list[np.ndarray]]:
    rng = np.random.default_rng([seed, 2])
    return [with_allowance(twins(rng, *unlike_channels(rng)), True) for _ in range(_VARIATIONS)]


def real_examples(pair: Pair) -> list[list[np.ndarray]]:
    rng = np.random.default_rng(int(pair[0].sum()))
    pairs = (varied(rng, *pair) if n % 4 else pair for n in range(_REAL_VARIATIONS))
    return [with_allowance(twins(rng, *one), False) for one in pairs]


def transplanted_examples(pair: Pair) -> list[list[np.ndarray]]:
    """Real noise on other scenes keeps the judge from learning the few real pictures by heart."""
    rng = np.random.default_rng([int(pair[0].sum()), 1])
    pairs = (transplanted(rng, pair[0] - pair[1]) for _ in range(_REAL_VARIATIONS))
    return [with_allowance(twins(rng, *varied(rng, *one)), True) for one in pairs]


def clean_examples(noises: list[np.ndarray], whole: np.ndarray) -> list[list[np.ndarray]]:
    """The simulator has few sharp photographs, and their texture is what most looks like noise."""
    rng, examples = np.random.default_rng(int(whole.sum())), []
    noises = [noise for noise in noises if noise.ndim == whole.ndim]
    for n in range(_REAL_VARIATIONS):
        truth = np.rot90(cropped(rng, whole, rng.uniform(250, 600)), rng.integers(4))
        pair = truth, truth
        if n % 4 == 1:
            pair = truth + rng.normal(0, between(rng, 3, 50), truth.shape), truth
        elif n % 4 == 3 and noises:
            pair = transplanted(rng, noises[rng.integers(len(noises))], cropped(rng, truth, 400))
        examples.append(with_allowance(twins(rng, *(varied(rng, *pair) if n % 3 else pair)), True))
    return examples


def with_allowance(example: list[np.ndarray], is_scene: bool) -> list[np.ndarray]:
    """Adds how far the verdict may exceed the truth, since a scene may have noise of its own."""
    felt = example[len(Evidence._fields)]
    return [
        *example,
        np.logaddexp(felt, np.float32(2 * np.log(_OWN_NOISE))) - felt if is_scene else 0 * felt,
    ]


def twins(rng: np.random.Generator, noisy: np.ndarray, truth: np.ndarray) -> list[np.ndarray]:
    """Examples of a picture, and of the same with faint noise added, as (bin, twin, ...)."""
    faint = between(rng, 0.02, 0.35) * np.std(noisy - truth) * rng.normal(size=noisy.shape)
    first, second = example(noisy, truth), example(noisy + faint, truth)
    if first[-1].shape != second[-1].shape:  # The channels were equal.
        second = first
    is_filled = (first[-1] > 0) & (second[-1] > 0)
    return [np.stack(both, axis=2)[is_filled] for both in zip(first, second, strict=True)]


def example(noisy: np.ndarray, truth: np.ndarray) -> list[np.ndarray]:
    """For each channel and bin: the evidence, the true verdict but for doubt, and a weight."""
    image, statistics = sample_of(noisy), statistics_of(noisy)
    basis, (rows,) = block_basis(statistics.sides), statistics.table
    layout = Blocks([], block_starts(image.shape), basis)
    blocks, noise = (
        np.float32(blocks_of(sample_of(one).planes, layout)[: len(rows)] / statistics.units)
        for one in (noisy - statistics.origins, noisy - truth)
    )
    # The noise alone gets the brightness and the blank blocks of the image, and so the same bins.
    noise += np.random.default_rng(0).random(noise.shape, np.float32) * 1e-6
    noise += (basis.weights @ (blocks - noise))[:, None]
    noise.swapaxes(1, 2)[np.ptp(blocks, axis=1) == 0] = np.nan
    true_rows = table_of_blocks(noise, basis)
    energies = bands(true_rows, block_table.PLAIN_ENERGY)
    weakest = bands(rows, block_table.ENERGY).min(axis=-1, keepdims=True)
    energies = np.maximum(energies, _LEAST_NOISE * weakest + 1e-14)
    felt = energies @ felt_shares(image.geometry.is_volume)
    counts = rows[..., block_table.COUNT]
    weights = np.sqrt(counts / max(counts.sum(), 1) / len(rows)) * min(counts.sum() / 100, 1) ** 0.5
    unshared = log_unshared(true_rows) * (len(rows) > 1)
    answers = np.log(felt), np.log(energies / felt[..., None] + 1e-3), unshared, weights
    evidence = (values[0] for values in gather_evidence(statistics))
    return [np.float32(values) for values in (*evidence, *answers)]


def statistics_of(image: np.ndarray) -> Statistics:
    """Of one entry. Copies of a channel are left out, as they are when noise is judged."""
    survey = survey_of([sample_of(image)], "cpu", threads=1)
    return survey.statistics().part([0], slice(1 if survey.levels()[0].is_grey else None))


def table_of_blocks(blocks: np.ndarray, basis: BlockBasis) -> np.ndarray:
    """They are (channel, pixel, block), and are laid side by side along x."""
    cubes = blocks.reshape(len(blocks), *basis.sides, -1).swapaxes(-1, -2)
    row = cubes.reshape(*cubes.shape[:3], -1)
    starts = [np.zeros(1, int), np.zeros(1, int), np.arange(0, row.shape[-1], basis.sides[-1])]
    levels = np.zeros((1, level_table.MAGNITUDES))  # These leave the values as they are.
    backend = select_backend("cpu", threads=1)
    return backend.block_statistics(Blocks([[row]], starts, basis), levels)[0, 0]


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
    *evidence, felt, spectrum, unshared, weights, allowance = (
        torch.from_numpy(np.concatenate(one)) for one in zip(*examples, strict=True)
    )
    sizes = [evidence[0].shape[-1], *_HIDDEN, OTHER_OUTPUTS + evidence[1].shape[-1]]
    layers = [
        (torch.randn(a + 1, b) * 0.5 / a**0.5).requires_grad_()
        for a, b in itertools.pairwise(sizes)
    ]
    optimiser = torch.optim.AdamW(layers, weight_decay=0.015)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=_STEPS)
    chosen = torch.multinomial(weights[:, 0], _STEPS * _ROWS_PER_STEP, True)
    for some in chosen.split(_ROWS_PER_STEP):
        clues, *others = (values[some] for values in evidence)
        shaken = clues + _SHAKE * torch.randn_like(clues)
        verdict = judge(Evidence(shaken, *others), layers, torch)
        errors = verdict.felt - felt[some]
        excused = _EXCUSED * errors.clamp(min=0).minimum(allowance[some])
        misfit = (errors - excused).abs() / verdict.doubt + verdict.doubt.log()
        # Without this factor, the fit would give up on the doubtful bins.
        loss = misfit * verdict.doubt.detach().sqrt()
        loss += 0.3 * (verdict.spectrum - spectrum[some]).abs().mean(-1)
        loss += 0.2 * (verdict.unshared - unshared[some]).abs().mean(-1)
        loss += _HARM * (errors - allowance[some] - 0.5).clamp(min=0)
        loss += _STEADINESS * (errors.diff().abs() + 0.4 * verdict.doubt.diff().abs())
        optimiser.zero_grad()
        loss.mean().backward()
        optimiser.step()
        schedule.step()
    return [layer.detach().double().numpy() for layer in layers]


if __name__ == "__main__":
    main()
