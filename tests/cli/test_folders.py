"""Folders and patterns, from the command."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from nlm_gpu import denoise
from nlm_gpu._cli import batch, main, options
from tests.command import refusal
from tests.images import add_noise
from tests.strict_cupy import log

NAMES = ["a.png", "b [1].TIF", "deep/er/a.png", "deep/ü.bmp"]


def image_for(name):
    return add_noise(np.full((40, 50), 100), 10, seed=len(name)).astype(np.uint8)


@pytest.fixture(autouse=True)
def tree(folder):
    Path("in/deep/er").mkdir(parents=True)
    for name in NAMES:
        Image.fromarray(image_for(name)).save(Path("in", name))
    Path("in/notes.txt").write_text("no image")
    Path("in/._a.png").write_text("what macOS leaves")


def files_in(folder):
    return sorted(str(p.relative_to(folder)) for p in Path(folder).rglob("*") if p.is_file())


def assert_finished(folder="out", names=NAMES):
    assert files_in(folder) == names
    for name in names:
        with Image.open(Path(folder, name)) as result:
            np.testing.assert_array_equal(result, denoise(image_for(name)))


def test_the_tree_is_mirrored(capsys):
    Path("in/deep/loop").symlink_to("..")
    assert main(["denoise", "in", "out"]) == 0
    assert_finished()
    assert capsys.readouterr().out.endswith("4 denoised, 1 left out (1 .txt files)\n")


@pytest.mark.parametrize(
    ("inputs", "names"),
    [
        (["in/**/*.png"], ["a.png", "deep/er/a.png"]),
        (["in/*.png"], ["a.png"]),
        (["in/a.png", "in/deep/er/a.png", "./in/a.png"], ["a.png", "deep/er/a.png"]),
        (["in/b [1].TIF", "in/de*"], NAMES[1:]),
    ],
)
def test_patterns_and_several_inputs(inputs, names):
    assert main(["denoise", *inputs, "out"]) == 0
    assert_finished(names=names)


@pytest.mark.parametrize("source", ["in", "in/**/*"])
def test_a_second_run_skips_what_is_finished(source, capsys):
    arguments = ["denoise", source, "in/out"]
    assert main(arguments) == 0
    Path("in/out/a.png").unlink()
    kept = Path("in/out/deep/ü.bmp").stat().st_ino
    assert main(arguments) == 0
    assert "1 denoised, 3 skipped as finished" in capsys.readouterr().out
    assert Path("in/out/deep/ü.bmp").stat().st_ino == kept
    assert main([*arguments, "--overwrite"]) == 0
    assert Path("in/out/deep/ü.bmp").stat().st_ino != kept
    assert_finished("in/out")


def test_a_bad_file_is_reported_and_the_rest_go_on(capsys):
    Path("in/b.png").write_bytes(Path("in/a.png").read_bytes()[:300])
    Path("in/c.mp4").touch()
    Path("in/gone.png").symlink_to("nowhere")
    assert main(["denoise", "in", "out"]) == 1
    assert_finished()
    said = capsys.readouterr()
    assert [line.split()[4].rstrip(":") for line in said.err.splitlines()] == [
        "in/b.png",
        "in/c.mp4",
        "in/gone.png",
    ]
    assert "4 denoised, 3 failed" in said.out


def test_format_changes_the_suffixes():
    assert main(["denoise", "in/deep", "out", "--format", "tif"]) == 0
    assert files_in("out") == ["er/a.tif", "ü.tif"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in out --format tif", "in/a.jpg and in/a.png would both become out/a.tif"),
        ("in in --overwrite", "holds the inputs"),
        ("in/in in --overwrite", "would replace an input"),
        ("in/a.png in/a.jpg in/deep/ü.bmp --overwrite", "name a folder for the outputs"),
        ("in/*.gif out", "no images or videos in in/*.gif"),
        ("in out --preview look.png", "one file of the batch"),
        ("in out --strength -1", "strength"),
    ],
)
def test_an_unsound_batch_is_refused_whole(arguments, message, capsys):
    Path("in/in/in").mkdir(parents=True)
    for name in ("in/a.jpg", "in/in/x.png", "in/in/in/x.png"):
        Image.fromarray(image_for(name)).save(name)
    assert message in refusal(arguments, capsys)


def test_names_that_differ_in_case_collide_only_where_the_disk_says_so(monkeypatch, capsys):
    Image.fromarray(image_for("A.png")).save("in/A.png")
    if len(list(Path("in").glob("[aA].png"))) == 1:
        pytest.skip("this disk cannot hold both")
    assert main(["denoise", "in", "out"]) == 0
    monkeypatch.setattr("nlm_gpu._cli.listing._ignores_case", lambda _: True)
    assert main(["denoise", "in", "other"]) == 1
    assert "would both become" in capsys.readouterr().err


def test_reading_and_writing_overlap_the_filtering(monkeypatch):
    """The three stages of three files can pass the barrier only together."""
    together, real = threading.Barrier(3, timeout=60), batch.PictureWork

    class Meeting(real):
        def __init__(self, assignment, client):
            self.number = NAMES.index(str(assignment.source.relative_to("in")))
            self.meet(2)
            super().__init__(assignment, client)

        def filter(self, advance):
            self.meet(1)
            finish = super().filter(advance)
            return lambda: self.meet(0) or finish()

        def meet(self, number):
            if self.number == number:
                together.wait()

    monkeypatch.setattr(batch, "PictureWork", Meeting)
    assert main(["denoise", "in", "out"]) == 0


@pytest.mark.parametrize("stage", ["read", "write"])
def test_several_threads_read_and_several_write(stage, monkeypatch):
    together = threading.Barrier(2, timeout=60)

    class Meeting(batch.PictureWork):
        def __init__(self, assignment, client):
            if stage == "read":
                together.wait()
            super().__init__(assignment, client)

        def filter(self, advance):
            finish = super().filter(advance)
            return lambda: [together.wait(), finish()][1] if stage == "write" else finish()

    monkeypatch.setattr(batch, "PictureWork", Meeting)
    assert main(["denoise", "in", "out", "--threads", "2"]) == 0
    assert_finished()


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_files_wait_for_the_memory_budget(suffix, monkeypatch):
    """Each takes over half of it, so only the earliest and one more are ever held."""
    held, most = set(), []

    class Counted(batch.PictureWork):
        def __init__(self, assignment, client):
            super().__init__(assignment, client)
            held.add(self)
            most.append(len(held))

        def filter(self, advance):
            finish = super().filter(advance)
            return lambda: [finish(), held.remove(self)][0]

    Path("many").mkdir()
    for number in range(8):
        Image.fromarray(np.zeros((500, 1000), np.uint8)).save(f"many/{number}.{suffix}")
    monkeypatch.setattr(batch, "PictureWork", Counted)
    flags = ["--threads", "8", "--memory", "1.5MB", "--sigma", "5", "--strength", "0"]
    assert main(["denoise", "many", "out", *flags]) == 0
    assert (len(most), max(most) <= 2) == (8, True)


def test_files_are_spread_over_gpus(cupy):
    flags = ["--sigma", "10", "--method", "classic"]
    assert main(["denoise", "in", "one", "--backend", "cuda", *flags]) == 0
    log.clear()
    assert main(["denoise", "in", "two", "--devices", "0,1", *flags]) == 0
    assert {device for _, device, _ in log.launches} == {0, 1}
    for name in NAMES:
        assert Path("one", name).read_bytes() == Path("two", name).read_bytes()


def test_there_is_one_bar(monkeypatch, capsys):
    monkeypatch.setattr("nlm_gpu._support.progress._SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["denoise", "in", "out"]) == 0
    shown = [int(part[:4]) for part in capsys.readouterr().err.split("denoising:")[1:]]
    assert shown == sorted(shown)
    assert shown[-1] > 50


def run_apart(setup, *flags):
    script = f"import os, resource, sys\n{setup}\nfrom nlm_gpu._cli import main\nsys.exit(main())"
    denoise(image_for(""))  # Fills the cache of kernels.
    arguments = [sys.executable, "-B", "-c", script, "denoise", "in", "out", *flags]
    return subprocess.run(arguments, capture_output=True, text=True)


@pytest.mark.skipif(os.name != "posix", reason="takes signals")
def test_after_a_kill_a_second_run_completes_the_job():
    die_in_second_file = (
        "calls = []\n"
        "os.fsync = lambda file: calls and (os.truncate(file, 99), os.kill(os.getpid(), 9))"
        " or calls.append(1)"
    )
    assert run_apart(die_in_second_file, "--threads", "1").returncode == -signal.SIGKILL
    assert [name for name in files_in("out") if ".part" not in name] == ["a.png"]
    assert len(files_in("out")) > 1
    assert main(["denoise", "in", "out"]) == 0
    assert_finished()


@pytest.mark.skipif(os.name != "posix", reason="takes resource limits")
def test_after_a_full_disk_a_second_run_completes_the_job():
    done = run_apart("resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500))")
    assert (done.returncode, done.stderr.count("make room")) == (1, 2)
    assert_finished(names=["a.png", "deep/er/a.png"])
    assert main(["denoise", "in", "out"]) == 0
    assert_finished()


def test_what_is_left_out_is_counted_by_kind(capsys):
    for name in ("a.czi", "b.czi", "c.NEF", "code.js.map", "README"):
        Path("in", name).write_text("not read")
    first, second = (Image.fromarray(image_for(name)) for name in NAMES[:2])
    first.save("in/moving.gif", save_all=True, append_images=[second])
    assert main(["denoise", "in", "out"]) == 0
    summary = capsys.readouterr().out.splitlines()[-1]
    assert summary.startswith("4 denoised, 7 left out (2 Zeiss CZI, 1 ")
    assert all(kind in summary for kind in ("camera raw", ".map files", "animated GIF"))


def test_skipping_an_output_that_is_older_than_its_input_gets_a_warning(capsys):
    assert main(["denoise", "in", "out"]) == 0
    os.utime("out/a.png", (0, 0))
    assert main(["denoise", "in", "out"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "out/a.png is older than its input" in line
    for flags in (["--overwrite"], []):
        assert main(["denoise", "in", "out", *flags]) == 0
    assert capsys.readouterr().err == ""


def test_a_mask_and_a_map_are_read_once(monkeypatch):
    read, real = [], options.read_picture
    monkeypatch.setattr(options, "read_picture", lambda path: read.append(path.name) or real(path))
    for name in ("mask.png", "map.png"):
        Image.fromarray(np.full((40, 50), 10, np.uint8)).save(name)
    assert main(["denoise", "in", "out", "--mask", "mask.png", "--sigma", "map.png"]) == 0
    assert sorted(read) == ["map.png", "mask.png"]


@pytest.mark.parametrize("name", ["PIL.Image", "dask.array"])
def test_a_library_that_a_reader_is_still_importing_harms_no_other_file(name, monkeypatch):
    image = image_for("")
    monkeypatch.setitem(sys.modules, name, type(sys)(name))
    assert denoise(image).std() < image.std()
