"""What the release offered and gave, as its own code wrote it down.

After a release, copy this folder into a checkout of it and run `python -m tests.project.released
NAME` there. That adds the files NAME.json, NAME.npz, NAME.later.npz, NAME.pickle and
NAME.noise.pickle. Never change older ones.
"""

import inspect
from functools import partial

import numpy as np

import nlm_gpu
from nlm_gpu._cli.arguments import build_parser

SIGMA = 20
PRESETS = "patchwise classic iterated tree iterated-tree cluster jet jet-knn similarity".split()  # noqa: SIM905


def signatures():
    """For each public name, its parameters as [name, kind, default]."""
    return {
        name: [
            [one.name, one.kind.name, repr(one.default)]
            for one in inspect.signature(getattr(nlm_gpu, name)).parameters.values()
        ]
        for name in nlm_gpu.__all__
    }


def flags():
    """For each of the command's arguments, how many values it takes, its default and choices."""
    (commands,) = (action for action in build_parser()._actions if action.dest == "command")
    return {
        f"{command} {flag}": [
            action.nargs,
            action.required,
            action.default,
            list(action.choices or ()),
        ]
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def stripes(*shape):
    phase = np.tensordot(0.3 + 0.2 * np.arange(len(shape)), np.indices(shape), 1)
    return 128 + 60 * np.sign(np.sin(phase / 2))


def image(*shape):
    """Stripes and noise. The old generator's numbers are the same in every version of NumPy."""
    noise = np.random.RandomState(0).normal(0, SIGMA, shape)
    return (stripes(*shape) + noise).clip(1).astype(np.float32)


def calls():
    """Each takes the backend, and gives a result for a given sigma."""
    grey, colour, volume = image(22, 24), image(14, 16, 3), image(5, 9, 10)
    holes, triangle = np.where(np.eye(22, 24), np.nan, grey), np.tri(22, 24, dtype=bool)
    denoise = partial(partial, nlm_gpu.denoise)
    return {
        **{name: denoise(grey, SIGMA, method=name) for name in PRESETS},
        "colour": denoise(colour, [5, 18, 20], strength=1.2),
        "volume": denoise(volume, SIGMA),
        "holes and mask": denoise(holes, SIGMA, mask=triangle),
        "map": denoise(grey, 10 + 10 * triangle),
        "poisson": denoise(grey, 2, noise=nlm_gpu.Poisson(gain=3)),
        "rician": denoise(grey, SIGMA, noise="rician"),
        "video": lambda backend: list(
            nlm_gpu.denoise_video(image(3, 18, 20), SIGMA, backend=backend)
        ),
        "drop-in": lambda backend: nlm_gpu.denoise_nl_means(grey, h=15, sigma=SIGMA),
    }


def later_calls():
    """Likewise, of what the first release did not have."""
    denoise, batch = partial(partial, nlm_gpu.denoise), image(3, 18, 20)
    grouped = partial(denoise, method="collaborative")
    return {
        "collaborative": grouped(image(22, 24), SIGMA),
        "collaborative colour": grouped(image(14, 16, 3), SIGMA),
        "collaborative volume": grouped(image(5, 9, 10), SIGMA),
        "collaborative video": lambda backend: list(
            nlm_gpu.denoise_video(batch, SIGMA, method="collaborative", backend=backend)
        ),
        "batch": denoise(batch, SIGMA, batch_axes=0),
        "batch with a sigma each": denoise(batch, [10, 20, 30], batch_axes=0),
        "batch of colour": denoise(image(2, 3, 14, 16), SIGMA, batch_axes=0, channel_axis=1),
        "collaborative batch": grouped(batch, SIGMA, batch_axes=0),
    }


def filters():
    """Between them they have every part."""
    n = nlm_gpu
    return [
        n.Filter(),
        n.Filter(n.Patch(3, rho=1, smoothing=0.5), n.Window(5, rho=2), n.Average(spread=3), h=15),
        n.Filter(n.Jet(1, (1, 2)), n.Preselected(5), n.Iterated(iterations=2)),
        n.Filter(n.CanonicalPatch(3), n.Nearest(5), n.Variational(fidelity=0.2)),
        n.Filter(n.Patch(3), n.ClusterTree(min_leaf=20), n.Uinta(iterations=2)),
        n.Filter(n.Patch(3), n.ClusterSample(9, window=3), n.GilboaOsher(iterations=2)),
        n.Filter(n.Patch(3), n.Random(9), n.Average(own_weight="best")),
    ]


def noisy_in_three_ways():
    """Photon noise, correlated colour, and a volume."""
    rng = np.random.RandomState(1)
    grain = rng.normal(0, 12, (42, 42, 3))
    colour = stripes(40, 40, 3) + grain[1:-1, 1:-1] + grain[2:, 1:-1] + grain[1:-1, 2:, :1]
    return [4.0 * rng.poisson(np.linspace(2, 60, 64) * np.ones((48, 1))), colour, image(9, 20, 20)]


def filtered(method):
    return nlm_gpu.denoise(image(12, 13), SIGMA, method=method, backend="numpy")
