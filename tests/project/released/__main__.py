import json
import pickle
import sys
from pathlib import Path

import numpy as np

from nlm_gpu import Poisson, denoise, measure_noise
from tests.project import released

stem = Path(__file__).with_name(sys.argv[1])
surface = {"signatures": released.signatures(), "flags": released.flags()}
lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in surface.items())
Path(f"{stem}.json").write_text("{" + ",\n".join(lines).replace('], "', '],\n  "') + "}\n")
results = {name: call(backend="numpy") for name, call in released.calls().items()}
results["filters"] = list(map(released.filtered, released.filters()))
noises = list(map(measure_noise, released.noisy_in_three_ways()))
for n, (image, noise) in enumerate(zip(released.noisy_in_three_ways(), noises, strict=True)):
    results[f"noise {n}"] = denoise(image, noise=noise, backend="numpy")
np.savez_compressed(f"{stem}.npz", **{name: np.float32(one) for name, one in results.items()})
later = {name: call(backend="numpy") for name, call in released.later_calls().items()}
np.savez_compressed(f"{stem}.later.npz", **{name: np.float32(one) for name, one in later.items()})
Path(f"{stem}.pickle").write_bytes(pickle.dumps([released.filters(), Poisson(gain=2, offset=3)]))
Path(f"{stem}.noise.pickle").write_bytes(pickle.dumps(noises))
