"""What a scheduler or a container grants, in made-up trees of control groups."""

import os

import pytest

from nlm_gpu._backends import select_backend
from nlm_gpu._engine.settings import check_settings
from nlm_gpu._support import limits, memory


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Of 16 cores. Returns what puts this process into groups with these files."""

    def join(membership, files):
        for name, text in {"../cgroup": membership, **files}.items():
            (tmp_path / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "groups" / name).write_text(f"{text}\n")
        limits._cpu_quotas.cache_clear()

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path / "groups")
    for name in limits._THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    join("0::/", {})
    yield join
    limits._cpu_quotas.cache_clear()


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK"])
@pytest.mark.parametrize(
    ("text", "threads"), [("3", 3), ("4,2", 4), ("99", 16), ("", 16), ("0", 16)]
)
def test_the_environment_limits_the_default_but_not_all(machine, monkeypatch, name, text, threads):
    select_backend("cpu")  # Numba reads its own variable as it is imported.
    monkeypatch.setenv(name, text)
    assert select_backend("cpu").threads == threads
    assert check_settings("auto", 1, "auto", "cpu", 0, -1).threads == 16


def test_nested_groups_of_version_2(machine):
    job = {"job/cpu.max": "250000 100000", "job/memory.max": 10**6, "job/memory.stat": "anon 1000"}
    machine("0::/job/step", job | {"job/step/cpu.max": "max 100000", "job/step/memory.max": "max"})
    assert (limits.default_threads(), memory.available_bytes()) == (3, 999_000)


def test_nested_groups_of_version_1(machine):
    cpu = {"cpu,cpuacct/job/cpu.cfs_quota_us": 200, "cpu,cpuacct/job/cpu.cfs_period_us": 100}
    bytes_ = {"memory/job/memory.limit_in_bytes": 5000, "memory/job/memory.stat": "total_rss 1000"}
    machine("3:cpu,cpuacct:/job/step\n2:memory:/job/step", cpu | bytes_)
    assert (limits.default_threads(), memory.available_bytes()) == (2, 4000)
