"""FAISS's search for the emulated GPU: the real one for the CPU, behind its rules for streams."""

import types

import faiss

from nlm_gpu._backends.cpu.neighbours import search_on_host
from tests.strict_cupy.devices import current_devices, current_streams


class StandardGpuResources:
    def __init__(self):
        self.streams, self.is_used = {}, False

    def setTempMemory(self, size):
        assert not self.is_used

    def setPinnedMemory(self, size):
        assert not self.is_used, "FAISS aborts if this follows the first use"

    def setDefaultStream(self, device, stream):
        assert device not in self.streams, "FAISS would wait on a stream that may be gone"
        self.streams[device] = stream

    def revertDefaultStream(self, device):
        del self.streams[device]


def search(resources, parameters):
    assert resources.streams == {current_devices[-1]: ("stream", current_streams[-1].ptr)}
    resources.is_used = True
    search_on_host(faiss, **vars(parameters))


NAMES = {
    "StandardGpuResources": StandardGpuResources,
    "GpuDistanceParams": types.SimpleNamespace,
    "bfKnn": search,
    "cast_integer_to_cudastream_t": lambda pointer: ("stream", pointer),
    "get_num_gpus": lambda: 2,
}


def install(patch):
    for name, stand_in in NAMES.items():
        patch.setattr(faiss, name, stand_in, raising=False)
