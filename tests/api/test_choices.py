"""What an editor is told must be what the functions accept."""

import inspect
from typing import get_args

from nlm_gpu import denoise
from nlm_gpu._api import choices
from nlm_gpu._noise import NOISE_MODELS


def test_the_literals_are_the_names_that_work():
    assert set(get_args(choices.NoiseName)) == set(NOISE_MODELS)


def test_the_overloads_have_every_keyword():
    named = {"image", "sigma", "out", "dtype", *choices.DenoiseOptions.__annotations__}
    assert named == set(inspect.signature(denoise).parameters)
