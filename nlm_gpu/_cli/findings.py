"""Says in a few words what noise a file was filtered for."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlm_gpu._noise.model import FittedNoise


def describe_noise(given: Any, fitted: Sequence[FittedNoise], options: Namespace) -> str:
    """`given` is the user's sigma, and `fitted` the noise of every entry or scene."""
    kind = f"{options.noise} noise, " if options.noise in ("poisson", "rician") else ""
    if given is not None:
        return f"{kind}sigma {_range(given)}"
    if options.noise == "poisson":
        return f"{kind}read noise estimated"
    found = [noise.found for noise in fitted if noise.found and any(noise.found.sigma)]
    if found:
        kind = "correlated noise" if any(one._is_correlated for one in found) else "white noise"
        kind += " that follows brightness" * any(one._follows_brightness for one in found)
        kind += " (weak evidence, so erring low), " if any(one._is_weak for one in found) else ", "
    sigmas = np.hstack([noise.found.sigma if noise.found else noise.sigmas for noise in fitted])
    return f"{kind}sigma {_range(sigmas)} (estimated)"


def _range(sigmas: Any) -> str:
    return " to ".join(dict.fromkeys(f"{pick(sigmas):.4g}" for pick in (np.min, np.max)))
