"""Fits the networks to their examples, by stochastic gradient descent in torch."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from benchmarks.fit.examples import CheckExample, EstimateExample, FieldExample
from nlm_gpu._noise.basis import EQUIVALENT_SHARES
from nlm_gpu._noise.check import Correction
from nlm_gpu._noise.features import BinFeatures
from nlm_gpu._noise.network import FIRST_LOGIT, evaluate, predict

SEED = 0
_CONTEXT = 24  # Figures that each bin passes to the others.
_MEMBERS, _HIDDEN = 8, {"unchecked": (32, 16), "checked": (64, 32)}  # Of the ensembles.
_COVERAGE = 0.9  # Of the uncertainty that a `Noise` states.
_STEPS = {"bins": 19_000, "field": 6_000, "unchecked": 3_000, "checked": 9_000}
# Added to the standardised inputs at random, so that no network leans on a small difference.
_JITTER = {"bins": 0.06, "field": 0.1, "unchecked": 0.2, "checked": 0.12}

# What errors cost beside that in a bin's variance.
_SPECTRUM_COST, _UNSHARED_COST, _CORRELATION_COST = 0.3, 0.2, 0.6
# What a result costs, beside each dB that it falls short of the best: more past the first figure,
# far more if it is hardly better than the input, and a little for smoothing as such.
_NEAR_BEST, _SAFE_GAIN, _HARM_COST, _SMOOTHING_COST = 0.4, 0.05, 13, 0.02
_DEAREST = 8  # Past this, a cost grows only as its logarithm.
_SIGMA_COST, _DOUBT_COST = 1.0, 1.0

Fitted = dict[str, list[np.ndarray]]


class Scaling:
    """Standardises inputs while a network is fitted, and is then folded into its first layer."""

    def __init__(self, inputs: Tensor, jitter: float) -> None:
        self._mean, self._deviation = inputs.mean(0), inputs.std(0) + 0.05
        self._jitter = jitter

    def __call__(self, inputs: Tensor) -> Tensor:
        return (inputs - self._mean) / self._deviation + self._jitter * torch.randn_like(inputs)

    def folded(self, layers: Sequence[Tensor]) -> list[np.ndarray]:
        first, *others = (layer.detach().double().clone() for layer in layers)
        first[..., : len(self._mean), :] /= self._deviation[:, None]
        first[..., -1, :] -= self._mean.double() @ first[..., : len(self._mean), :]
        return [layer.numpy() for layer in (first, *others)]


def fit_bins(examples: Sequence[EstimateExample]) -> Fitted:
    """Maximise the likelihood of the true variance, with errors as heavy-tailed as Laplace's."""
    start_torch()
    by_channels = [
        _stacked(
            [(*one.features, *one.truth[:3]) for one in examples if len(one.truth.sigmas) == n]
        )
        for n in (1, 3)
    ]
    inputs, _, energies, *_ = by_channels[0]
    scaling = Scaling(torch.cat([one[0].flatten(0, 2) for one in by_channels]), _JITTER["bins"])
    width, outputs = inputs.shape[-1], FIRST_LOGIT + energies.shape[-1]
    weights = {
        "bin": _layers(width, 64, _CONTEXT),
        "noise": _layers(width + 3 * _CONTEXT, 96, 64, outputs),
    }

    def loss_of(group: list[Tensor], count: int) -> Tensor:
        inputs, *others, energies, unshared, correlation = _batch(group, count)
        features = BinFeatures(scaling(inputs), *others)
        found = predict(features, weights, torch)
        variance = energies @ torch.tensor(EQUIVALENT_SHARES).float()
        misfit = (found.variance - variance.log()).abs() / found.uncertainty
        # Without this factor, the fit would give up on the uncertain bins.
        losses = (misfit + found.uncertainty.log()) * found.uncertainty.detach().sqrt()
        spectrum = (energies / variance[..., None] + 1e-3).log()
        losses += _SPECTRUM_COST * (found.spectrum - spectrum).abs().mean(-1)
        losses += _UNSHARED_COST * (found.unshared - unshared[:, :, None]).abs().mean(-1)
        losses += _CORRELATION_COST * (found.correlation - correlation[:, :, None]).abs().mean(-1)
        shares = features.weights / features.weights.sum((1, 2), keepdim=True)
        return (losses * shares).sum()

    def loss() -> Tensor:
        return (loss_of(by_channels[0], 66) + loss_of(by_channels[1], 30)) / 96

    _descend(loss, [*weights["bin"], *weights["noise"]], _STEPS["bins"], decay=0.03)
    return {name: scaling.folded(layers) for name, layers in weights.items()}


def fit_field(examples: Sequence[FieldExample | None]) -> Fitted:
    """The absolute error makes the network answer 0 where the evidence is unclear."""
    start_torch()
    knots = [
        torch.from_numpy(np.concatenate(one)) for one in zip(*filter(None, examples), strict=True)
    ]
    scaling, layers = Scaling(knots[0], _JITTER["field"]), _layers(knots[0].shape[-1], 32, 16, 1)

    def loss() -> Tensor:
        inputs, factors, weights = _batch(knots, 1024)
        errors = evaluate(layers, scaling(inputs), torch)[:, 0] - factors
        return errors.abs() @ weights / weights.sum()

    _descend(loss, layers, _STEPS["field"], decay=0.03)
    return {"field": scaling.folded(layers)}


def fit_check(examples: Sequence[CheckExample]) -> Fitted:
    """Minimise what the chosen sigma costs, on each picture's own curve of PSNR."""
    start_torch()
    # An image has one mode and grey has one channel, which are repeated.
    summary, inputs, sigmas, ladder, gains, is_usual, is_misled = _stacked(
        [
            one._replace(
                inputs=one.inputs[[0, -1]],
                gains=one.gains[[0, -1]],
                sigmas=np.resize(one.sigmas, 3),
            )
            for one in examples
        ]
    )
    truths = [sigmas, ladder, _costs(gains, ladder)]
    folds = torch.cumsum(is_misled == 0, 0) % _MEMBERS  # Both examples of a picture share theirs.
    checked = _fit_correction("checked", inputs, truths, folds, None)

    # What is made of a picture by the one member that has not seen it.
    outputs = torch.from_numpy(evaluate(checked, inputs.flatten(0, 1).numpy())).float()
    outputs = outputs.unflatten(1, inputs.shape[:2])[folds, torch.arange(len(folds))]
    found = Correction(*outputs.unbind(-1))
    mode = found.score.argmax(1, keepdim=True)
    errors = (found.sigma.gather(1, mode) - sigmas).abs() / found.margin.gather(1, mode).exp()
    factor = errors[is_usual > 0].quantile(_COVERAGE)
    checked[-1][:, -1, Correction._fields.index("margin")] += float(factor.log())
    costs = _interpolated(truths[2], ladder, found.filtered).gather(1, mode)

    usable = (is_misled == 0) & (inputs[:, 1, -1] == 0)  # Volumes are always checked.
    truths = [sigmas[usable], ladder[usable], truths[2][usable, :1]]
    unchecked = _fit_correction(
        "unchecked", summary[usable, None], truths, folds[usable], costs[usable]
    )
    return {"checked": checked, "unchecked": unchecked}


def _costs(gains: Tensor, ladder: Tensor) -> Tensor:
    lost = gains.amax((1, 2), keepdim=True) - gains
    harm = (gains.amax((1, 2), keepdim=True).clamp(max=_SAFE_GAIN) - gains).relu()
    costs = lost + 2 * (lost - _NEAR_BEST).relu() + _HARM_COST * harm
    # No single picture may outweigh all others.
    return (
        _DEAREST * (costs / _DEAREST).log1p() + _SMOOTHING_COST * (ladder - ladder[:, :1])[:, None]
    )


def _fit_correction(
    name: str, inputs: Tensor, truths: list[Tensor], folds: Tensor, cost_if_checked: Tensor | None
) -> list[np.ndarray]:
    """Fit an ensemble, of which each member leaves out one fold."""
    scaling, sizes = Scaling(inputs.flatten(0, 1), _JITTER[name]), _HIDDEN[name]
    layers = _layers(inputs.shape[-1], *sizes, len(Correction._fields), members=(_MEMBERS,))
    columns = [inputs, *truths, inputs[..., 0] if cost_if_checked is None else cost_if_checked]
    seen = [torch.where(folds != member)[0] for member in range(_MEMBERS)]

    def loss() -> Tensor:
        chosen = torch.cat([own[torch.randint(len(own), (96,))] for own in seen])
        some, sigmas, ladder, costs, checked_costs = (column[chosen] for column in columns)
        outputs = evaluate(layers, scaling(some).reshape(_MEMBERS, -1, some.shape[-1]), torch)
        found = Correction(*outputs.reshape(*some.shape[:2], -1).unbind(-1))
        cost = _interpolated(costs, ladder, found.filtered)
        errors = (found.sigma[..., None] - sigmas[:, None]).abs()
        over = errors.detach() - found.margin.clamp(max=1).exp()[..., None]
        pinball = torch.maximum(_COVERAGE * over, (_COVERAGE - 1) * over)
        losses = _SIGMA_COST * errors.mean() + _DOUBT_COST * pinball.mean()
        if cost_if_checked is None:  # Both modes learn, and the better one is to score higher.
            return losses + (cost * (0.25 + 0.5 * found.score.softmax(1))).sum(1).mean()
        gain = (cost.detach() - checked_costs).clamp(-0.5, 1)
        return losses + cost.mean() + ((found.score - gain) ** 2).mean()

    _descend(loss, layers, _STEPS[name], decay=0.12)
    return scaling.folded(layers)


def _interpolated(costs: Tensor, ladder: Tensor, places: Tensor) -> Tensor:
    """Return the cost of each (example, mode) at its place. It rises beyond the ladder's ends."""
    inside = places.clamp(ladder[:, :1], ladder[:, -1:])
    upper = torch.searchsorted(ladder, inside.detach()).clamp(1, ladder.shape[1] - 1)
    start, stop = ladder.gather(1, upper - 1), ladder.gather(1, upper)
    before, after = (costs.gather(2, rung[..., None])[..., 0] for rung in (upper - 1, upper))
    return before.lerp(after, (inside - start) / (stop - start)) + (places - inside).abs()


def start_torch() -> None:
    torch.set_num_threads(1)  # Sums then keep their order on any machine.
    torch.manual_seed(SEED)


def _layers(*sizes: int, members: tuple[int, ...] = ()) -> list[Tensor]:
    layers = [torch.randn(*members, a + 1, b) / a**0.5 for a, b in itertools.pairwise(sizes)]
    layers[-1] *= 0.1
    return [layer.requires_grad_() for layer in layers]


def _stacked(rows: Sequence[Sequence[np.ndarray]]) -> list[Tensor]:
    return [torch.from_numpy(np.array(column, np.float32)) for column in zip(*rows, strict=True)]


def _batch(columns: Sequence[Tensor], count: int) -> list[Tensor]:
    some = torch.randint(len(columns[0]), (count,))
    return [column[some] for column in columns]


def _descend(loss: Callable[[], Tensor], layers: list[Tensor], steps: int, decay: float) -> None:
    optimiser = torch.optim.AdamW(layers, weight_decay=decay)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.006, steps, pct_start=0.1)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().backward()
        torch.nn.utils.clip_grad_norm_(layers, 2)
        optimiser.step()
        schedule.step()
