"""Fits every shipped weight to simulated pictures, and writes them into the package.

Each network sees what those before it make of a picture, so they are fitted in turn.
"""

import argparse
import json
from importlib.metadata import version
from pathlib import Path

import numpy as np

from benchmarks.fit import examples, refinement_examples, refinement_training, training
from benchmarks.fit.processes import save, simulated, workers
from benchmarks.simulator.scenes import PHOTOGRAPHS
from nlm_gpu._filter.solvers import shrinkage
from nlm_gpu._noise import network

# Each is fitted on other seeds, where those before it err as they do in use.
_ESTIMATE_SEEDS, _CHECK_SEEDS, _REFINEMENT_SEEDS = range(300), range(1000, 1245), range(2000, 2048)
_LIBRARIES = ("av", "numba", "numpy", "pillow", "scikit-image", "scipy", "torch")


def fit_estimate() -> None:
    first = simulated(examples.for_estimate, _ESTIMATE_SEEDS, {})
    weights = training.fit_bins(first)
    weights |= training.fit_field([examples.for_field(one, weights) for one in first])
    del first
    weights |= training.fit_check(simulated(examples.for_check, _CHECK_SEEDS, weights))
    save(weights, network.WEIGHTS_FILE)
    _record(network.WEIGHTS_FILE, {"estimate": _ESTIMATE_SEEDS, "check": _CHECK_SEEDS})


def fit_refinement() -> None:
    estimate, kinds = network.fitted(), list(refinement_training.SCHEDULES)
    by_kind = refinement_examples.by_kind(
        simulated(refinement_examples.for_refinement, _REFINEMENT_SEEDS, estimate)
    )
    with workers(estimate) as pool:
        fits = pool.map(refinement_training.fit_kind, kinds, map(by_kind.pop, kinds))
        weights = {key: one for some in fits for key, one in some.items()}
    np.savez_compressed(shrinkage.WEIGHTS_FILE, **weights)
    _record(shrinkage.WEIGHTS_FILE, {"refinement": _REFINEMENT_SEEDS})


def _record(weights_file: Path, seeds: dict[str, range]) -> None:
    record = {
        "command": "make fit",
        "seeds": {name: [some[0], some[-1]] for name, some in seeds.items()},
        "torch seed": training.SEED,
        "photographs of skimage.data": PHOTOGRAPHS,
        "libraries": {name: version(name) for name in _LIBRARIES},
    }
    weights_file.with_suffix(".json").write_text(json.dumps(record, indent=2) + "\n")


def main() -> None:
    parts = {"estimate": fit_estimate, "refinement": fit_refinement}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="leave the other weights as they are")
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
