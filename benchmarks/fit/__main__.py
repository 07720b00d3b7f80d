"""Fits every weight of the noise estimate to simulated pictures, and writes them into the package.

Each network sees what those before it make of a picture, so they are fitted in turn.
"""

import argparse
import json
from importlib.metadata import version
from pathlib import Path

from benchmarks.fit import examples, training
from benchmarks.fit.processes import save, simulated
from benchmarks.simulator.scenes import PHOTOGRAPHS
from nlm_gpu._noise import network

# The check is fitted on other seeds, where the first estimate errs as it does in use.
SEEDS = {"estimate": range(300), "check": range(1000, 1245)}
_LIBRARIES = ("av", "numba", "numpy", "pillow", "scikit-image", "scipy", "torch")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=network.WEIGHTS_FILE)
    output = parser.parse_args().output
    first = simulated(examples.for_estimate, SEEDS["estimate"], {})
    weights = training.fit_bins(first)
    weights |= training.fit_field([examples.for_field(one, weights) for one in first])
    del first
    weights |= training.fit_check(simulated(examples.for_check, SEEDS["check"], weights))

    record = {
        "command": "make fit",
        "seeds": {name: [seeds[0], seeds[-1]] for name, seeds in SEEDS.items()},
        "torch seed": training.SEED,
        "photographs of skimage.data": PHOTOGRAPHS,
        "libraries": {name: version(name) for name in _LIBRARIES},
    }
    save(weights, output)
    output.with_suffix(".json").write_text(json.dumps(record, indent=2) + "\n")


if __name__ == "__main__":
    main()
