"""Fits the refinement of one kind of picture, one draft after another, in torch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from benchmarks.fit.refinement_examples import Example, posed, target_of
from benchmarks.fit.soap import Soap
from benchmarks.fit.training import SEED, start_torch
from nlm_gpu._backends.numpy.refinement import mixed, total_change
from nlm_gpu._backends.refinement import Pyramid, Refinement
from nlm_gpu._filter.default import noise_class
from nlm_gpu._filter.solvers import shrinkage
from nlm_gpu._filter.solvers.block_noise import BlockNoise, block_noise


class Schedule(NamedTuple):
    units: tuple[int, ...]  # Hidden ones, for the luminance and perhaps the chrominance.
    steps: int
    pictures: int  # At most.


# For each draft, with the slowest kinds first.
SCHEDULES = {
    "colour": [
        Schedule((12, 4), 2500, 900),
        Schedule((16, 8), 2200, 800),
        Schedule((16, 8), 2200, 800),
    ],
    "grey": [Schedule((8,), 5000, 1500), Schedule((16,), 4000, 1400), Schedule((16,), 4000, 1400)],
    "colour with correlated noise": [Schedule((8, 4), 1000, 900), Schedule((12, 8), 400, 300)],
    "grey with correlated noise": [Schedule((8,), 1500, 900), Schedule((16,), 700, 400)],
    "grey volume": [Schedule((8,), 700, 300), Schedule((8,), 500, 120)],
    "colour video": [Schedule((8, 4), 500, 200), Schedule((8, 4), 300, 100)],
    "grey video": [Schedule((8,), 800, 600), Schedule((8,), 500, 200)],
    "channels": [Schedule((8,), 1200, 700), Schedule((8,), 800, 300)],
    "channels video": [Schedule((8,), 500, 300), Schedule((8,), 300, 100)],
    "channels volume": [Schedule((8,), 400, 200), Schedule((8,), 200, 50)],
}
_BATCH, _RATE, _WARM_STEPS, _STEEPEST = 7, 0.03, 20, 0.3
_CROP = {8: (1, 64, 64), 4: (8, 24, 24)}  # By the side of a block.
_WHOLE_SHARE = 0.5  # Of the whole picture's error, added to a crop's so that flat ones do not rule.
_UNSEEN_CHANGE = 0.002  # Of the span. A clean picture counts as having this much error.
_LOSS_COST = 2.0  # Of a result that is worse than the unrefined one, besides that loss itself.
# Giving back detail gives back a frame's own noise too. So in a video, flicker above this share of
# the unrefined result's has a cost. Less of it than the last figure, over the error, is not seen.
_FLICKER_SHARE, _FLICKER_COST, _UNSEEN_FLICKER = 0.95, 2.0, 0.05
_MATRICES = 3  # Of a head: the hidden layer with all its inputs, the gains, the factor on sigma.


class Prepared(NamedTuple):
    """The arrays are mirrored as the refinement needs them, and the first two are mixed."""

    pyramid: Pyramid
    versions: np.ndarray
    errors: np.ndarray  # Of the unrefined result.
    slopes: np.ndarray  # Of the inverse of the stabilising transform; 0 outside the picture.
    unmixing: np.ndarray  # Leads to the image's channels, with errors of about 1.
    noise: BlockNoise


def fit_kind(kind: str, examples: Sequence[Example]) -> dict[str, np.ndarray]:
    """Each draft is made with the weights of those before it, so this process takes them up."""
    weights = shrinkage.fitted()
    for draft, schedule in enumerate(SCHEDULES[kind]):
        pictures = [
            [prepared(one, draft) for one in example.in_time()]
            for example in examples[: schedule.pictures]
        ]
        weights |= fit_draft(shrinkage.weights_name(kind, draft), pictures, schedule)
        del pictures  # They take gigabytes.
    return {key: one for key, one in weights.items() if key.startswith(f"{kind},")}


def prepared(example: Example, draft: int) -> Prepared:
    problem, solver = posed(example, "best" if draft else "refined")
    drafts = (
        solver._latest_drafts(problem, draft, None) if draft else [solver._solve(problem, None)]
    )
    pyramid, mixes = shrinkage.pyramid_for(problem.geometry, draft), shrinkage.mixes_for(problem)
    pilot, (truth, slopes) = drafts[0], target_of(example, problem)
    planes = [pilot, problem.noisy, *drafts[1:], pilot - truth]
    planes = np.float32(mixed(planes, Refinement(pyramid, mixes, ()))[:, :, 0])
    first_set = slice(mixes.shape[1])
    power = np.mean((slopes * (pilot - truth))[first_set] ** 2)
    power += (_UNSEEN_CHANGE * problem.subject.span * problem.scale) ** 2
    rims = zip(pyramid.rim, planes.shape[2:] - pyramid.rim - pilot.shape[1:], strict=True)
    return Prepared(
        pyramid,
        planes[:-1],
        planes[-1],
        np.pad(np.float32(slopes[first_set]), [(0, 0), *rims]),
        np.linalg.inv(mixes[0]) / np.sqrt(power),
        block_noise(problem.correlation, noise_class(problem.subject), pyramid, mixes.shape[1]),
    )


def fit_draft(
    name: str, pictures: Sequence[Sequence[Prepared]], schedule: Schedule
) -> dict[str, np.ndarray]:
    """Maximise the gain in PSNR of random crops. A picture of a video comes at two moments."""
    start_torch()
    rng, pyramid = np.random.default_rng(SEED), max(one[0].pyramid for one in pictures)
    crop = np.array(_CROP[pyramid.sides[2]])
    least = crop + 2 * pyramid.rim
    pictures = [
        one
        for one in pictures
        if one[0].pyramid == pyramid and all(one[0].errors.shape[1:] >= least)
    ]
    weights = _first_weights(pictures[0][0], schedule.units)
    optimisers = list(map(Soap, weights))
    for step in range(schedule.steps):
        chosen = rng.integers(len(pictures), size=_BATCH)
        crops = [one for n in chosen for one in _cropped(pictures[n], crop, rng)]
        errors = _errors(name, pyramid, _named(name, pyramid, weights), crops)
        _loss(errors.unflatten(1, (_BATCH, -1))).backward()
        torch.nn.utils.clip_grad_norm_(weights, _STEEPEST)
        for optimiser in optimisers:
            optimiser.step(_RATE * min((step + 1) / _WARM_STEPS, 1 - step / schedule.steps))
    return {key: one.detach().numpy() for key, one in _named(name, pyramid, weights).items()}


def _loss(errors: Tensor) -> Tensor:
    """They are (without and with the refinement, crop, moment, value)."""
    before, after = errors.square().mean(-1) + _WHOLE_SHARE
    ratios = (after / before).log()
    loss = (ratios + _LOSS_COST * ratios.relu()).mean()
    if errors.shape[2] > 1:
        before, after = errors.diff(dim=2).square().mean(-1) + _UNSEEN_FLICKER
        loss = loss + _FLICKER_COST * (after / (_FLICKER_SHARE * before)).log().relu().mean()
    return loss


def _first_weights(like: Prepared, units: Sequence[int]) -> list[Tensor]:
    opinions, inputs, weights = len(like.versions) - 2, like.noise.inputs.shape[-1], []
    for colour, count in enumerate(units):
        features, terms = 5 + 2 * colour + 3 * opinions, 2 + colour + opinions
        weights += [
            0.3 * torch.randn(count, inputs + 2 * features),
            0.02 * torch.randn(terms, count),
            torch.zeros(1, inputs),
        ]
    return [one.repeat(like.pyramid.levels, 1, 1) for one in weights]


def _named(name: str, pyramid: Pyramid, weights: Sequence[Tensor]) -> dict[str, Tensor]:
    """Return them as they are stored. Each feature is learned at about the same size."""
    found, near = {}, 3 ** int(np.count_nonzero(pyramid.half))
    sizes = torch.tensor([3, 0.25, 1, 5 / near, 0.5 / near, *[2] * 5])
    for at, head in zip(range(0, len(weights), _MATRICES), shrinkage.HEADS, strict=False):
        hidden, gains, factor = weights[at : at + _MATRICES]
        of_noise = torch.cat([hidden[..., : factor.shape[-1]], factor], 1).mT
        of_features, of_means = hidden[..., factor.shape[-1] :].chunk(2, -1)
        own_sizes = sizes[: of_means.shape[-1]]
        layers = of_noise, own_sizes * of_features, 2 * own_sizes * of_means, gains
        keys = (f"{name}, {head}, {layer}" for layer in shrinkage.LAYERS)
        found.update(zip(keys, layers, strict=True))
    return found


def _cropped(
    moments: Sequence[Prepared], crop: np.ndarray, rng: np.random.Generator
) -> list[list[np.ndarray]]:
    """It starts on a whole block, since the blocks of JPEG lie on the same grid."""
    first = moments[0]
    (sides, *_), rim = first.pyramid, first.pyramid.rim
    start = rng.integers((first.errors.shape[1:] - 2 * rim - crop) // sides + 1) * sides
    inner = tuple(map(slice, start + rim, start + rim + crop))
    outer = tuple(map(slice, start, start + crop + 2 * rim))
    shared = first.slopes[:, *inner], first.unmixing, *first.noise
    return [[one.versions[..., *outer], one.errors[:, *inner], *shared] for one in moments]


def _errors(
    name: str, pyramid: Pyramid, weights: dict[str, Tensor], crops: Sequence[Sequence[np.ndarray]]
) -> Tensor:
    """Return the errors of each crop's values, without the refinement and with it."""
    columns = (np.array(column, np.float32) for column in zip(*crops, strict=True))
    versions, errors, slopes, unmixing, *noise = map(torch.from_numpy, columns)
    noise = BlockNoise(*(one[:, :, :, 0].movedim(0, 2) for one in noise))
    networks = shrinkage.networks_of(weights, name, noise, torch)
    change = total_change(versions.movedim(0, 2), pyramid, networks, torch).movedim(1, 0)
    both = torch.stack([errors, errors + change])
    return (slopes * (unmixing @ both.flatten(3)).view_as(both)).flatten(2)
