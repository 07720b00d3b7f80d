"""FAISS for the emulated GPU: the real index for the CPU, behind the GPU's rules for streams."""

import types

import faiss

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

    def use(self, config):
        assert config.use_cuvs is False
        assert config.device == current_devices[-1]
        assert self.streams == {config.device: ("stream", current_streams[-1].ptr)}
        self.is_used = True


def flat_index(resources, length, config):
    resources.use(config)
    return faiss.IndexFlatL2(length)


class GpuIndexIVFFlat:
    def __init__(self, resources, quantiser, length, lists, metric, config):
        resources.use(config)
        self.resources, self.config = resources, config
        self.index = faiss.IndexIVFFlat(quantiser, length, lists, metric)
        assert self.index.is_trained

    def add_core(self, *arguments):
        self.resources.use(self.config)
        self.index.add_core(*arguments)

    def search_preassigned_c(self, count, queries, k, *arguments):
        assert k <= 2048
        self.resources.use(self.config)
        self.index.search_preassigned_c(count, queries, k, *arguments)


NAMES = {
    "StandardGpuResources": StandardGpuResources,
    "GpuIndexFlatConfig": types.SimpleNamespace,
    "GpuIndexIVFFlatConfig": types.SimpleNamespace,
    "GpuIndexFlatL2": flat_index,
    "GpuIndexIVFFlat": GpuIndexIVFFlat,
    "cast_integer_to_cudastream_t": lambda pointer: ("stream", pointer),
    "get_num_gpus": lambda: 2,
}


def install(patch):
    for name, stand_in in NAMES.items():
        patch.setattr(faiss, name, stand_in, raising=False)
