"""FAISS's GPU classes for the emulated GPU: the real CPU index, behind its rules for streams."""

import types

import faiss

from tests.strict_cupy.devices import current_devices, current_streams


class StandardGpuResources:
    def __init__(self):
        self.streams = {}

    def setTempMemory(self, size):
        assert not self.streams

    def setPinnedMemory(self, size):
        assert not self.streams, "FAISS aborts if this follows the first use"

    def setDefaultStream(self, device, stream):
        self.streams[device] = stream


def flat_index(resources, length, config):
    assert config.device == current_devices[-1]
    assert resources.streams[config.device] == ("stream", current_streams[-1].ptr)
    return faiss.IndexFlatL2(length)


NAMES = {
    "StandardGpuResources": StandardGpuResources,
    "GpuIndexFlatConfig": types.SimpleNamespace,
    "GpuIndexFlatL2": flat_index,
    "cast_integer_to_cudastream_t": lambda pointer: ("stream", pointer),
    "get_num_gpus": lambda: 2,
}


def install(patch):
    for name, stand_in in NAMES.items():
        patch.setattr(faiss, name, stand_in, raising=False)
