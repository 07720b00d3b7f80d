"""What the pipeline asks of a solver, and what it tells one."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from nlm_gpu import Filter, denoise, denoise_video
from nlm_gpu._cli.self_check import noisy_pattern
from nlm_gpu._filter.part import Solver
from nlm_gpu._filter.taps import box_taps, smooth
from tests.images import assert_matches


@dataclass(frozen=True)
class Blur(Solver):
    """Has no h, and a reach that owes nothing to features and search."""

    width: int = 31
    problems: list = field(default_factory=list)

    def _halo(self, features, search, geometry):
        return self.width // 2

    def _can_cross_frames(self):
        return True

    def _solve(self, problem, advance):
        self.problems.append(problem)
        return smooth(problem.noisy, box_taps(self.width), problem.backend)


def test_a_solver_owns_its_reach_and_needs_no_h():
    image, method = noisy_pattern((100, 120)).astype("u1"), Filter(solver=Blur())
    tiled = denoise(image, 20, method=method, memory=100_000)
    assert len(method.solver.problems) > 2
    assert_matches(tiled, denoise(image, 20, method=method))
    np.testing.assert_array_equal(denoise(image, 20, method=method, strength=0), image)
    with pytest.raises(ValueError, match="no use for h"):
        Filter(solver=Blur(), h=3)


def test_one_slice_of_a_volume_is_still_of_a_volume():
    mask, solver = np.zeros((5, 8, 8), bool), Blur(1)
    mask[2] = True
    denoise(np.zeros((5, 8, 8), "u1"), 20, method=Filter(solver=solver), mask=mask)
    (problem,) = solver.problems
    assert (problem.noisy.shape, problem.geometry.kind) == ((1, 1, 8, 8), "volume")


def test_video_goes_through_the_solver():
    solver = Blur(3)
    list(denoise_video(noisy_pattern((4, 20, 20)), 20, radius=1, method=Filter(solver=solver)))
    clips = [(len(problem.clip.frames), problem.clip.centre) for problem in solver.problems]
    assert clips == [(2, 0), (3, 1), (3, 1), (2, 1)]
