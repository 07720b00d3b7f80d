"""Y4M through standard input and output, and interlaced video."""

import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest

from nlm_gpu import denoise_video
from tests.command import run
from tests.files.test_video_files import frames_of, stacks_of, write_clip

pytestmark = pytest.mark.usefixtures("folder")

COMMAND = [sys.executable, "-m", "nlm_gpu", "denoise", "--sigma", "8"]


def y4m(tags="C420jpeg", frames=4, depth=8):
    samples = 32 * 32 * (1 if "mono" in tags else 3 if "444" in tags else 1.5)
    values = np.random.default_rng(0).normal(120, 8, (frames, int(samples))) * 2 ** (depth - 8)
    rows = values.astype("u1" if depth == 8 else "<u2")
    return f"YUV4MPEG2 W32 H32 F30:1 {tags}\n".encode() + b"".join(
        b"FRAME\n" + bytes(r) for r in rows
    )


def piped(data, *arguments):
    return subprocess.run([*COMMAND, *arguments], input=data, capture_output=True, check=False)


@pytest.mark.parametrize(("tags", "depth"), [("It C420mpeg2", 8), ("C444p10", 10), ("Cmono16", 16)])
def test_a_pipe_gives_the_bytes_of_the_file_job(tags, depth):
    Path("in.y4m").write_bytes(data := y4m(tags, depth=depth))
    run("in.y4m out.y4m --sigma 8")
    result = piped(data, "-", "-")
    assert result.stdout == Path("out.y4m").read_bytes()
    assert set(tags.encode().split()) <= set(result.stdout.partition(b"\n")[0].split())
    report = result.stderr.splitlines()[-1]  # A first run says before it that it compiles.
    assert (result.returncode, report[:11]) == (0, b"-: 4 frames")


@pytest.mark.parametrize(
    ("data", "words"), [(y4m()[:-9], b"truncated"), (b"GIF89a", b"yuv4mpegpipe")]
)
def test_a_broken_stream_leaves_no_file(data, words):
    result = piped(data, "-", "out.mkv")
    assert (result.returncode, words in result.stderr, list(Path().iterdir())) == (1, True, [])


def test_a_closed_pipe_ends_quietly():
    Path("in.y4m").write_bytes(y4m(frames=400))
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "in.y4m", "-"], **streams) as process:
        process.stdout.read(100)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_fields_are_filtered_apart():
    Path("in.y4m").write_bytes(y4m("Ib C420jpeg"))
    run("in.y4m out.mkv --sigma 8 --lossless")
    for field in (np.s_[:, ::2], np.s_[:, 1::2]):
        expected = list(denoise_video(stacks_of("in.y4m")[0][field], 8))
        np.testing.assert_array_equal(stacks_of("out.mkv")[0][field], expected)
    assert frames_of("out.mkv")[0].interlaced_frame


def test_interlaced_h264_stays_marked_or_is_warned_of(capsys):
    write_clip("in.mp4", codec="libx264", flags="+ildct+ilme", **{"x264-params": "tff=1"})
    run("in.mp4 out.mp4 --sigma 8")
    assert (frames_of("out.mp4")[0].interlaced_frame, capsys.readouterr().err) == (True, "")
    run("in.mp4 out.nut --sigma 8 --codec vp9")
    assert "interlacing" in capsys.readouterr().err


def test_a_grey_palette_is_grey():
    ramp = np.array([[255, *[255 - grey] * 3] for grey in range(256)], "u1")
    indices = np.arange(48 * 64).reshape(48, 64).astype("u1")
    with av.open("in.avi", "w") as file:
        stream = file.add_stream("rawvideo", 25, width=64, height=48, pix_fmt="pal8")
        file.mux(stream.encode(av.VideoFrame.from_ndarray((indices, ramp), format="pal8")))
    run("in.avi out.avi --strength 0 --sigma 1 --lossless")
    np.testing.assert_array_equal(stacks_of("out.avi"), [[255 - indices]])
