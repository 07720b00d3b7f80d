"""`make fit` takes too long for CI, but its examples use private code that can change under it."""

import numpy as np

from benchmarks.fit import refinement_examples as examples


def test_the_refinements_target_is_the_truth_in_stabilised_units():
    rng = np.random.default_rng(0)
    truth = np.linspace(8, 240, 96) * np.ones((96, 1))
    example = examples._example(rng, 4.0 * rng.poisson(truth / 4)[None], truth)
    problem, _ = examples.posed(example, "refined")
    target, slopes = examples.target_of(example, problem)
    errors = problem.noisy - target
    assert abs(errors.mean()) < 0.2 * errors.std()
    assert slopes[..., 80].mean() > 1.5 * slopes[..., 10].mean()  # Photon noise grows with light.
