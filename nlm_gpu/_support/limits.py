"""Finds the cores and the memory that a scheduler or a container grants this process."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_UNREADABLE = (OSError, ValueError, KeyError)  # Also for a limit of "max".


def all_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min([cores, *_cpu_quotas()])


def default_threads() -> int:
    """Return the fewest that any variable or limit allows. OpenMP's may be a list by level."""
    texts = (os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_VARIABLES)
    return min([all_cores(), *(int(text) for text in texts if text.isdecimal() and int(text))])


def memory_left_in_cgroups() -> Iterator[int]:
    """Yield the bytes under each limit. Cached files do not count, since they give way."""
    for folder in _cgroups("memory"):
        for limit, used in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):
            with contextlib.suppress(*_UNREADABLE):
                most = int((folder / limit).read_text())
                usage = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield most - int(usage[used])


@functools.cache  # Every call asks.
def _cpu_quotas() -> list[int]:
    quotas = []
    for folder in _cgroups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(*_UNREADABLE):
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return quotas


def _cgroups(controller: str) -> set[Path]:
    """Return this process's groups and all above them, of either version. Any may set a limit."""
    folders = {_CGROUPS}
    with contextlib.suppress(*_UNREADABLE):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                folders |= {_CGROUPS / controllers / one for one in (group, *group.parents)}
    return folders
