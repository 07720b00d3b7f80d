"""A real Dask cluster on loopback, with two worker processes."""

import os
import signal
from pathlib import Path

import dask.array as da
import distributed
import numpy as np
import pytest

from nlm_gpu import denoise
from nlm_gpu._cli import main
from nlm_gpu._cli.self_check import noisy_pattern
from tests.images import assert_matches

IMAGE = noisy_pattern((260, 280)).astype(np.float32)


@pytest.fixture(scope="module")
def cluster():
    denoise(IMAGE)  # Fills the cache of kernels.
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", silence_logs=50, **quiet
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


class Killer(distributed.WorkerPlugin):
    """Kills the first worker that starts its second piece of filtering, as it starts."""

    def __init__(self, mark):
        self.mark, self.started = mark, 0

    def transition(self, key, start, finish, **_):
        if finish == "executing" and any(name in str(key) for name in ("filter", "run_on")):
            self.started += 1
            if self.started == 2:
                try:
                    self.mark.touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)


@pytest.fixture
def client(cluster, folder):
    """One of whose workers dies part-way through the test."""
    cluster.wait_for_workers(2)
    cluster.register_plugin(Killer(folder / "killed"), name="killer")
    yield cluster
    assert (folder / "killed").exists()


def test_a_dask_array_equals_the_local_result(client):
    persisted = client.persist(da.from_array(IMAGE, 70) + 0)
    lazy = denoise(persisted, method="patchwise")  # The default's halo would merge the chunks.
    assert_matches(client.compute(lazy).result(), denoise(IMAGE, method="patchwise"))


def test_a_file_in_tiles_equals_the_local_result(client):
    np.save("in.npy", IMAGE)
    arguments = ["denoise", "--memory", "500kB", "--overwrite", "in.npy"]
    assert main([*arguments, "here.npy"]) == 0
    assert main([*arguments, "there.npy", "--scheduler", client.scheduler.address]) == 0
    assert Path("there.npy").read_bytes() == Path("here.npy").read_bytes()


def test_a_folder_equals_the_local_result(client, capsys):
    Path("in").mkdir()
    for number in range(5):
        np.save(f"in/{number}.npy", IMAGE[number:])
    Path("in/bad.png").write_text("no image")
    assert main(["denoise", "in", "out", "--scheduler", client.scheduler.address]) == 1
    assert "5 denoised, 1 failed" in capsys.readouterr().out
    for number in range(5):
        np.testing.assert_array_equal(np.load(f"out/{number}.npy"), denoise(IMAGE[number:]))


def test_an_address_that_is_none_is_one_line(tmp_path, capsys):
    np.save(tmp_path / "in.npy", IMAGE)
    files = [str(tmp_path / name) for name in ("in.npy", "out.npy")]
    assert main(["denoise", *files, "--scheduler", "nonsense://127.0.0.1"]) == 1
    assert "dask scheduler" in capsys.readouterr().err
