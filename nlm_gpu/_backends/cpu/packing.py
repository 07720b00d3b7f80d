"""Packs descriptors into vectors, so that numbers side by side in memory are loaded together."""

from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu.simd import LANES
from nlm_gpu._backends.cpu.tile import aligned_zeros
from nlm_gpu._backends.interface import Descriptors


class PackedDescriptors(NamedTuple):
    """Descriptors that are read a whole vector at a time."""

    data: Array
    bases: Array
    offsets: Array  # Where each vector starts.
    scales: Array  # For every lane of every vector; 0 in lanes that hold no entry.
    lanes: Array  # Where in `scales` each entry went.


def pack(descriptors: Descriptors) -> PackedDescriptors:
    starts: list[int] = []
    lanes = []
    for offset in descriptors.offsets.tolist():
        if not starts or not 0 <= offset - starts[-1] < LANES:
            starts.append(offset)
        lanes.append((len(starts) - 1) * LANES + offset - starts[-1])
    scales = aligned_zeros(len(starts) * LANES)
    scales[lanes] = descriptors.scales
    return PackedDescriptors(
        descriptors.data, descriptors.bases, np.array(starts), scales, np.array(lanes)
    )
