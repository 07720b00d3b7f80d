"""Solves a problem by a Bayesian step on groups of patches, after Lebrun, Buades and Morel."""

import math
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._backends.interface import Guide
from nlm_gpu._backends.patch_groups import (
    MOST_CANDIDATES,
    MOST_MEMBERS,
    MOST_PIXELS,
    GroupModel,
    Matching,
)
from nlm_gpu._filter import Filter, default
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.frames import GROUPED_FRAMES
from nlm_gpu._filter.part import Features, PresetName, Problem, Search, Solver, Subject
from nlm_gpu._filter.search.window import Window
from nlm_gpu._filter.solvers.group_noise import Tuning, assumed_noise, channel_mix, tuning_for
from nlm_gpu._support.checks import check_choice, check_count
from nlm_gpu._support.progress import Advance, portion

_LEAST_MEMBERS, _MOST_PASSES = 4, 16
_LEAST_SIGMA, _LARGEST_SIGMA = 1e-12, 1e15  # In working units; the variance must fit a float32.
_USUAL_STEP = 7
_PILOT_TIME = 0.2  # Of that of a pass.
_NOISE_LEFT = 0.1  # About this share of sigma, in a pilot.
_STRIDE = 0.6  # Each further pass goes this share of the way to its result.


@dataclass(frozen=True, kw_only=True)
class Collaborative(Solver):
    """Filter groups of similar patches together, which gives the best picture.

    The default method makes a first result, the *pilot*. Each patch on a grid is grouped with its
    closest candidates in the pilot. The ways in which the group varies there are taken for the
    picture, and the noisy patches lose what is left [1]_.

    Parameters
    ----------
    group : int, default 48
        How many patches are in a group, from 4 to 256.
    step : int, optional
        Of the grid, in pixels. By default it is the patch's size. Half of that is a little better,
        and takes four times as long.
    passes : int, default 1
        Each further pass takes the result so far as its pilot. Five, with groups of 32, gain about
        0.1 dB.
    pilot : str or Filter, optional
        The preset or filter that makes the pilot. By default it is a variant of
        "patchwise". "iterated-tree" gains several dB on some regular textures, and loses on
        photographs. In a video it must take one :class:`Average` over a :class:`Window`.

    Notes
    -----
    It needs a plain :class:`Patch` of at most 11 pixels, or 5 in a volume. A :class:`Window` may be
    up to 99 wide, 37 in a video and 21 in a volume. Other searches may bring patches from anywhere.
    Only patches that lie wholly within the image are grouped.

    References
    ----------
    .. [1] M. Lebrun, A. Buades and J.-M. Morel, "A nonlocal Bayesian image denoising algorithm",
       SIAM Journal on Imaging Sciences 6(3), pp. 1665-1688, 2013.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Collaborative, Filter, Patch, Window, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(Patch(7), Window(21), Collaborative(group=32))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    group: int = 48
    step: int | None = None
    passes: int = 1
    pilot: PresetName | Filter | None = None

    def __post_init__(self) -> None:
        self._keep(
            group=check_count("Collaborative group", self.group, _LEAST_MEMBERS, MOST_MEMBERS),
            passes=check_count("Collaborative passes", self.passes, 1, _MOST_PASSES),
        )
        if self.step is not None:
            self._keep(
                step=check_count("Collaborative step", self.step, 1, _widest(MOST_PIXELS, 2))
            )
        if not isinstance(self.pilot, Filter | None):
            check_choice("pilot", self.pilot, get_args(PresetName))

    @property
    def _own_pilot(self) -> Filter | None:
        """`choose_filter` turns a preset's name into a Filter before anything is solved."""
        return self.pilot if isinstance(self.pilot, Filter) else None

    def _is_watched(self) -> bool:
        return bool(self._own_pilot and self._own_pilot.solver._is_watched())

    def _check_partners(self, features: Features, search: Search) -> None:
        if not isinstance(features, Patch) or features.rho is not None or features.size == 1:
            raise ValueError(
                f"Collaborative filters whole upright patches whose pixels all count alike, which "
                f"{features} does not compare; use a Patch of size 3 or more, without rho"
            )
        if reason := search._why_no_lists():
            raise ValueError(
                f"Collaborative picks each group from one list of candidates, and {reason}; "
                "use a plain Window, a ClusterTree without blocks, or Nearest"
            )
        if self.step and self.step > features.size:
            raise ValueError(
                f"step={self.step} would leave gaps between patches of size {features.size}; "
                f"use a step of {features.size} or less"
            )
        self._check_image(features, search, Geometry("image", 1, (1, 1, 1)))

    def _check_image(self, features: Features, search: Search, geometry: Geometry) -> None:
        if pilot := self._own_pilot:
            pilot._check_image(geometry)
            if geometry.kind == "video" and pilot.solver._drafts():
                raise ValueError(
                    "in a video, the pilot cannot filter groups itself; raise passes instead"
                )
        axes, frames = 2 + geometry.is_volume, 2 * GROUPED_FRAMES * (geometry.kind == "video") + 1
        for part, widest in (
            (features, _widest(MOST_PIXELS, axes)),
            (search, _widest(MOST_CANDIDATES // frames, axes)),
        ):
            if isinstance(part, Patch | Window) and part.size > widest:
                raise ValueError(
                    f"a {type(part).__name__} of size {part.size} is too large for Collaborative "
                    f"in any {geometry.kind}; use a size of {widest} or less"
                )

    def _halo(self, features: Features, search: Search, geometry: Geometry) -> int | None:
        """From a pixel over a member and its reference to another member, and across that."""
        radius, pilot = search._halo(), self._own_pilot
        before = pilot._halo(geometry) if pilot else default.PILOT_HALO
        if radius is None or before is None:
            return None
        return before + 2 * (radius + features._halo()) * self.passes

    def _bytes_per_value(self, geometry: Geometry) -> int:
        """A pass holds about 32, besides its groups."""
        pilot = self._own_pilot._bytes_per_pixel(geometry) if self._own_pilot else 0
        own = 32 + 8 * self.group // (self.step or _USUAL_STEP) ** 2
        return max(own, pilot // geometry.channels)

    def _can_cross_frames(self) -> bool:
        return True

    def _drafts(self) -> int:
        return self.passes

    def _first_problem(self, problem: Problem) -> Problem:
        return self._piloted(problem)[1]

    def _solve(self, problem: Problem, advance: Advance | None) -> Array:
        return self._draft(problem, self.passes, advance)

    def _draft(self, problem: Problem, number: int, advance: Advance | None) -> Array:
        return self._latest_drafts(problem, number, advance)[0]

    def _latest_drafts(self, problem: Problem, number: int, advance: Advance | None) -> list[Array]:
        """This draft and the one before. The first is an average, and each pass makes the next."""
        if number == 0:
            solver, piloted = self._piloted(problem)
            return [solver._solve(piloted, advance)]
        share, clip = 1 / (number + _PILOT_TIME), problem.clip
        if clip:
            drafts = [frame.draft(number - 1) for frame in clip.frames]
            guides = [problem.describe(draft) for draft in drafts]
            planes = clip.stacked("matched", [guide.planes for guide in guides])
            guide, pilot = replace(guides[0], planes=planes), clip.stacked("pilot", drafts)
            noisy = clip.stacked("noisy", [frame.noisy for frame in clip.frames])
        else:
            pilot = self._draft(problem, number - 1, portion(advance, 1 - share))
            guide, noisy = problem.describe(pilot), problem.noisy
        result = self._pass(problem, number, guide, pilot, noisy, portion(advance, share))
        before = drafts[clip.centre] if clip else pilot
        if number > 1:
            result += (1 - _STRIDE) * (before - result)
        return [result, before]

    def _usual_pilot(self, subject: Subject) -> Filter:
        return default.pilot(subject)

    def _tuning(self, problem: Problem, number: int) -> Tuning:
        return tuning_for(problem, self.passes)

    def _piloted(self, problem: Problem) -> tuple[Solver, Problem]:
        method = self._own_pilot or self._usual_pilot(problem.subject)
        h = method.h and method.h * problem.scale
        piloted = replace(
            problem, features=method.features, search=method.search, h=h, is_pilot=True
        )
        return method.solver, piloted

    def _pass(
        self,
        problem: Problem,
        number: int,
        guide: Guide,
        pilot: Array,
        noisy: Array,
        advance: Advance | None,
    ) -> Array:
        backend, mix = problem.backend, channel_mix(problem)
        sigma = min(max(problem.strength * problem.sigma, _LEAST_SIGMA), _LARGEST_SIGMA)
        tuning = self._tuning(problem, number)
        matching = self._matching(problem, len(guide.taps), number, tuning.locality * sigma**2)
        # A search sets its own scales by the noise in the guide.
        searched = replace(problem, sigma=_NOISE_LEFT * problem.sigma)
        batches = problem.search._matches(searched, guide, matching)
        noise = sigma**2 * assumed_noise(problem, matching.sides, tuning)
        frame = problem.clip.centre if problem.clip else None
        model = GroupModel(matching.sides, noise, tuning.noisy_shares, frame)
        if mix is None:
            return backend.filter_groups(pilot, noisy, batches, model, advance)
        pilot, noisy = backend.mix_channels(pilot, mix), backend.mix_channels(noisy, mix)
        # Only the change goes back through the mix, so what is to stay keeps every digit.
        change = backend.filter_groups(pilot, noisy, batches, model, advance)
        change -= noisy[:, model.planes]
        result = backend.mix_channels(change, np.linalg.inv(mix))
        result += problem.noisy
        return result

    def _matching(self, problem: Problem, size: int, number: int, locality: float) -> Matching:
        """The grid is fixed to the item, so that all pieces have the same. Each pass shifts it."""
        step, shape = self.step or size, problem.noisy.shape[1:]
        shift = round((number - 1) * step / self.passes)
        depth, height, width = sides = [min(size, length) for length in shape]
        z, y, x = (
            np.union1d(range((shift - start) % step, last, step), [0, last]).astype(np.int32)
            for start, last in zip(problem.origin, np.subtract(shape, sides), strict=True)
        )
        if problem.clip:
            z += problem.clip.centre
        return Matching((depth, height, width), (z, y, x), self.group, locality)


def _widest(most: int, axes: int) -> int:
    """The odd side of the largest square or cube that holds no more."""
    return (int(math.pow(most + 0.5, 1 / axes)) - 1) // 2 * 2 + 1
