"""Two pretend GPUs, their streams, and a log of what is asked of them."""

import threading
from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Log:
    launches: list = field(default_factory=list)  # (RawKernel, device number, Stream)
    blocks: Counter = field(default_factory=Counter)  # By kernel name.
    downloads: list = field(default_factory=list)  # The number of elements in each.
    fetches: list = field(default_factory=list)  # Likewise, of those that do not wait themselves.
    expressions: int = 0  # CuPy's own launches.
    uploads: list = field(default_factory=list)
    orders: list = field(default_factory=list)  # Pairs of streams; the second waits for the first.
    synchronisations: int = 0
    drained: set = field(default_factory=set)  # The streams among those.
    hidden_waits: int = 0  # Within CuPy's own functions.
    waits: list = field(
        default_factory=list
    )  # For each on an event: the launches queued behind it.

    def clear(self):
        self.__init__()

    @property
    def all_launches(self):
        return len(self.launches) + self.expressions

    @property
    def all_waits(self):
        return self.synchronisations + self.hidden_waits + len(self.downloads) + len(self.waits)


class PerThread(threading.local):
    """A stack that starts anew in each thread, as CUDA's current device and stream do."""

    def __init__(self, first):
        self.stack = [first]
        self.append, self.pop = self.stack.append, self.stack.pop

    def __getitem__(self, index):
        return self.stack[index]


log = Log()
current_devices = PerThread(0)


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

    def synchronize(self):
        log.synchronisations += 1


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        self.status = status


class PinnedMemory(bytearray):
    has_run_out = False

    def __init__(self, size):
        if self.has_run_out:
            raise CUDARuntimeError(2)
        super().__init__(size)


class MemoryPool:
    def free_bytes(self):
        return 0

    used_bytes = get_limit = free_bytes


class Event:
    done = True

    def __init__(self):
        self.pending, current_streams[-1].pending = current_streams[-1].pending, []
        self.launches, self.stream = len(log.launches), current_streams[-1]

    def synchronize(self):
        log.waits.append(len(log.launches) - self.launches)
        for copy in self.pending:
            copy()


class Stream:
    def __init__(self, non_blocking=False):
        self.ptr, self.non_blocking = id(self), non_blocking
        self.pending = []  # Copies to the host that nobody has waited for.

    def __enter__(self):
        current_streams.append(self)
        return self

    def __exit__(self, *_):
        current_streams.pop()

    def record(self):
        return Event()

    def wait_event(self, event):
        log.orders.append((event.stream, self))

    def synchronize(self):
        log.synchronisations += 1
        log.drained.add(self)
        while self.pending:
            self.pending.pop(0)()


current_streams = PerThread(Stream())
