"""Says in a few words what noise a file was filtered for."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlm_gpu._noise.description import Noise
from nlm_gpu._noise.model import FittedNoise

_MOST_KEPT = 64


class Findings:
    """Collects the noise of a file's items or scenes, and the warnings about it."""

    def __init__(self) -> None:
        self.warnings: list[str] = []  # Sentences that lack their subject, which is the file.
        self._noises: dict[bytes, FittedNoise] = {}
        self._doubts: dict[str, str] = {}  # The first of each kind, since all would repeat it.

    def note(self, noise: FittedNoise) -> None:
        """Those of a long film would add up, so only the extremes are kept."""
        self._noises[noise.sigmas.tobytes()] = FittedNoise(noise.sigmas, found=noise.found)
        if noise.warning:
            self._doubts.setdefault("noise", noise.warning)
        if len(self._noises) > _MOST_KEPT:
            noises = self._noises.values()
            extremes = (
                min(noises, key=lambda one: min(_sigmas(one))),
                max(noises, key=lambda one: max(_sigmas(one))),
                max(noises, key=lambda one: one.found.doubt if one.found else 0),
            )
            self._noises = {one.sigmas.tobytes(): one for one in extremes}

    def note_rounding(self, warning: str | None) -> None:
        if warning:
            self._doubts.setdefault("rounding", warning)

    def all_warnings(self) -> list[str]:
        doubts = [f"needs a look: {text}" for text in self._doubts.values()]
        return [*dict.fromkeys(self.warnings), *doubts]

    def describe(self, given: Any, options: Namespace) -> str:
        """`given` is the user's sigma."""
        kind = f"{options.noise} noise, " if options.noise in ("poisson", "rician") else ""
        if given is not None:
            return f"{kind}sigma {_range(given)}"
        if options.noise == "poisson":
            return f"{kind}read noise estimated"
        fitted = self._noises.values()
        if found := [noise.found for noise in fitted if noise.found and any(noise.found.sigma)]:
            kind = f"{_kind(found, options.noise)}, "
        return f"{kind}sigma {_range(np.hstack(list(map(_sigmas, fitted))))} (estimated)"


def _sigmas(noise: FittedNoise) -> Any:
    return noise.found.sigma if noise.found else noise.sigmas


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
