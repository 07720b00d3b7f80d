"""A program written for a release keeps working, gets its results, and opens what it stored."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from nlm_gpu import Poisson, denoise
from tests.project import released

FOLDER = Path(released.__file__).parent
pytestmark = pytest.mark.parametrize("release", sorted(path.stem for path in FOLDER.glob("*.json")))

# These depart from the first release, which counted a pixel of both window and sample twice.
CORRECTED = {("0.1.0", "cluster"), ("0.1.0", "ClusterSample")}


def check_result(release, name, now, before):
    """A corrected result must be nearer to the clean picture than it was."""
    if (release, name) in CORRECTED:
        truth = released.stripes(*before.shape)
        assert np.linalg.norm(now - truth) < np.linalg.norm(before - truth)
    else:
        np.testing.assert_allclose(now, before, atol=0.02 if name == "drop-in" else 2e-3)


def surface(release):
    """The default noise and method have become "auto", which with a sigma is what they were."""
    found = json.loads((FOLDER / f"{release}.json").read_text())
    for name in ("denoise", "denoise_video"):
        for one in found["signatures"][name]:
            one[2] = one[2].replace("gaussian", "auto").replace("patchwise", "auto")
    found["flags"]["denoise --noise"][2] = "auto"
    return found


def test_every_call_still_binds_as_it_did(release):
    for name, before in surface(release)["signatures"].items():
        now = released.signatures()[name]
        positional = [one for one in before if one[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional, name
        assert [one for one in before if one not in now] == [], name
        assert all("_empty" not in one[2] for one in now if one not in before), name


def test_every_flag_is_still_taken(release):
    before, now = surface(release)["flags"], released.flags()
    for flag, (*usage, choices) in before.items():
        assert now[flag][:3] == usage, flag
        assert set(choices) <= set(now[flag][3]), flag
    assert not [flag for flag in now.keys() - before.keys() if now[flag][1]]  # None is required.


@pytest.mark.parametrize("name", released.calls())
def test_results_with_sigma_given_are_the_same(release, name):
    now = released.calls()[name](backend="numpy")
    with np.load(FOLDER / f"{release}.npz") as results:
        check_result(release, name, now, results[name])


@pytest.mark.parametrize("name", released.later_calls())
def test_collaborative_results_and_batches_are_the_same(release, name):
    if release == "0.1.0":
        pytest.skip("it had neither")
    now = released.later_calls()[name](backend="numpy")
    with np.load(FOLDER / f"{release}.later.npz") as results:
        check_result(release, name, now, results[name])


def test_pickled_filters_load_and_filter_alike(release):
    filters, noise = pickle.loads((FOLDER / f"{release}.pickle").read_bytes())
    assert (filters, noise) == (released.filters(), Poisson(gain=2, offset=3))
    with np.load(FOLDER / f"{release}.npz") as results:
        for method, before in zip(filters, results["filters"], strict=True):
            check_result(release, type(method.search).__name__, released.filtered(method), before)


def test_pickled_noises_load_and_filter_alike(release):
    if release == "0.1.0":
        pytest.skip("it had no Noise")
    noises = pickle.loads((FOLDER / f"{release}.noise.pickle").read_bytes())
    with np.load(FOLDER / f"{release}.npz") as results:
        for n, image in enumerate(released.noisy_in_three_ways()):
            now = denoise(image, noise=noises[n], method="patchwise", backend="numpy")
            check_result(release, "Noise", now, results[f"noise {n}"])
            assert str(noises[n]).startswith("Noise of standard deviation")
            assert {pickle.loads(pickle.dumps(noises[n]))} == {noises[n]}
