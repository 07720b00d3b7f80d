"""Two pretend GPUs, their streams, and a log of what is asked of them."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Log:
    launches: list = field(default_factory=list)  # (RawKernel, device number, Stream)
    blocks: Counter = field(default_factory=Counter)  # By kernel name.
    downloads: list = field(default_factory=list)  # The number of elements in each.
    synchronisations: int = 0

    def clear(self):
        self.__init__()


log = Log()
current_devices = [0]


class Device:
    def __init__(self, device=None):
        self.id = current_devices[-1] if device is None else device
        if self.id not in (0, 1):
            raise RuntimeError("cudaErrorInvalidDevice")

    def __enter__(self):
        current_devices.append(self.id)
        return self

    def __exit__(self, *_):
        current_devices.pop()


class Stream:
    def __init__(self, non_blocking=False):
        self.ptr = id(self)

    def __enter__(self):
        current_streams.append(self)
        return self

    def __exit__(self, *_):
        current_streams.pop()

    def synchronize(self):
        log.synchronisations += 1


current_streams = [Stream()]
