"""Says in a few words what noise a file was filtered for."""

from argparse import Namespace
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from nlm_gpu._noise.description import Noise
from nlm_gpu._noise.model import FittedNoise


def describe_noise(given: Any, fitted: Sequence[FittedNoise], options: Namespace) -> str:
    """`given` is the user's sigma, and `fitted` the noise of every entry or scene."""
    kind = f"{options.noise} noise, " if options.noise in ("poisson", "rician") else ""
    if given is not None:
        return f"{kind}sigma {_range(given)}"
    if options.noise == "poisson":
        return f"{kind}read noise estimated"
    if found := [noise.found for noise in fitted if noise.found and any(noise.found.sigma)]:
        kind = f"{_kind(found, options.noise)}, "
    sigmas = np.hstack([noise.found.sigma if noise.found else noise.sigmas for noise in fitted])
    return f"{kind}sigma {_range(sigmas)} (estimated)"


def warnings_of(fitted: Iterable[FittedNoise]) -> list[str]:
    """Return the first, since every entry or scene would have its own."""
    return [f"needs a look: {noise.warning}" for noise in fitted if noise.warning][:1]


def _kind(found: Sequence[Noise], model: str) -> str:
    words = "correlated noise" if any(one._is_correlated for one in found) else "white noise"
    follows = []
    if any(one._follows_brightness for one in found):
        follows.append("brightness")
    if any(one._field for one in found):
        follows.append("place")
    if model == "speckle":
        words = "speckle"
    elif follows:
        words += f" that follows {' and '.join(follows)}"
    if any(one._is_sliced for one in found):
        words += ", filtered within slices"
    weakest = max(found, key=lambda one: one.doubt)
    return f"{words} (weak evidence: {weakest._uncertainty})" if weakest._is_weak else words


def _range(sigmas: Any) -> str:
    return " to ".join(dict.fromkeys(f"{pick(sigmas):.4g}" for pick in (np.min, np.max)))
