"""Video files, from the command."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

from nlm_gpu import denoise_video
from nlm_gpu._backends import gpu_is_present
from nlm_gpu._cli import main
from nlm_gpu._files.video import encoders
from tests.command import assert_a_full_disk_is_noticed, refusal, run
from tests.images import add_noise, panning, psnr

CLEAN = panning(6, size=64) * 0.8 + 25
TICKS = [0, 40, 80, 200, 240, 400]  # Milliseconds: a variable frame rate.
TAGS = {"color_range": 2, "color_primaries": 9, "color_trc": 16, "colorspace": 9}

pytestmark = pytest.mark.usefixtures("folder")


def planes_of(frame):
    dtype = "u1" if frame.format.components[0].bits == 8 else "<u2"
    return [np.frombuffer(p, dtype).reshape(p.height, -1)[:, : p.width] for p in frame.planes]


def write_clip(
    name, pixel_format="yuv420p", codec="ffv1", extras=None, ticks=TICKS, scene=CLEAN, **options
):
    """A noisy grey scene. `extras` adds streams, and returns their packets."""
    with av.open(name, "w") as file:
        video = file.add_stream(codec, 25, options, width=64, height=64)
        video.codec_context.pix_fmt = pixel_format
        video.codec_context.time_base = Fraction(1, 1000)
        packets = extras(file, video) if extras else []
        for number, tick in enumerate(ticks):
            frame = av.VideoFrame(64, 64, pixel_format)
            frame.pts, frame.time_base = tick, Fraction(1, 1000)
            for index, plane in enumerate(planes_of(frame)):
                is_grey = index and not frame.format.is_rgb
                clean = np.full(plane.shape, 128) if is_grey else scene[number % len(scene)]
                noisy = add_noise(clean, 8, seed=3 * number + index).clip(0, 255)
                plane[...] = np.rint(noisy * 2 ** (frame.format.components[0].bits - 8))
            packets += video.encode(frame)
        file.mux([*packets, *video.encode(None)])


def frames_of(name):
    with av.open(name) as file:
        return list(file.decode(video=0))


def stacks_of(name):
    return [np.stack(planes) for planes in zip(*map(planes_of, frames_of(name)), strict=True)]


@pytest.mark.parametrize("kind", ["yuv420p", "yuv422p10le", "yuva444p", "gray16le", "gbrp12le"])
def test_the_native_planes_are_filtered(kind):
    write_clip("in.mkv", kind)
    run("in.mkv out.mkv")
    assert frames_of("out.mkv")[0].format.name == kind
    before, after = stacks_of("in.mkv"), stacks_of("out.mkv")
    unit = 2 ** (av.VideoFormat(kind).components[0].bits - 8)
    assert psnr(after[0] / unit, CLEAN) > psnr(before[0] / unit, CLEAN) + 4
    if kind.startswith("yuv"):
        assert after[1].std() < before[1].std() / 4
        np.testing.assert_array_equal(after[0], list(denoise_video(before[0])))
        np.testing.assert_array_equal(after[3:], before[3:])


@pytest.mark.parametrize(
    ("kind", "codec", "source", "output"),
    [
        ("yuv420p10le", "ffv1", "in.mkv", "out.mp4"),
        ("yuv420p", "ffv1", "in.mkv", "out.webm"),
        ("yuv444p12le", "ffv1", "in.mkv", "out.mp4"),
        ("yuvj420p", "mjpeg", "in.mkv", "out.mkv"),
    ],
)
def test_chroma_strength_0_keeps_every_bit(kind, codec, source, output):
    write_clip(source, kind, codec)
    run(f"{source} {output} --chroma-strength 0 --lossless --sigma 30")
    before, after = stacks_of(source), stacks_of(output)
    np.testing.assert_array_equal(after[1:], before[1:])
    np.testing.assert_array_equal(after[0], list(denoise_video(before[0], 30)))


@pytest.mark.parametrize("kind", ["yuv420p", "yuv420p10le"])
def test_neutral_grey_stays_neutral_grey(kind):
    write_clip("in.mkv", kind, ticks=range(0, 960, 40), scene=np.full(CLEAN.shape, 126))
    run("in.mkv out.mkv")
    for old, new in zip(stacks_of("in.mkv"), stacks_of("out.mkv"), strict=True):
        assert abs(new.mean() - old.mean()) < 0.1 * 2 ** (
            av.VideoFormat(kind).components[0].bits - 8
        )


@pytest.mark.parametrize("kind", ["nv12", "yuyv422", "bgra", "rgb48be"])
def test_packed_pixels_survive(kind):
    with av.open("in.nut", "w") as file:
        video = file.add_stream("rawvideo", width=32, height=16)
        video.codec_context.pix_fmt = kind
        frame = av.VideoFrame(32, 16, kind)
        for plane in frame.planes:
            plane.update(np.random.default_rng(0).bytes(plane.buffer_size))
        file.mux([*video.encode(frame), *video.encode(None)])
    run("in.nut out.mkv --strength 0 --lossless")
    before, after = (frames_of(name)[0].to_ndarray(format=kind) for name in ("in.nut", "out.mkv"))
    np.testing.assert_array_equal(after, before)


def with_everything(file, video):
    for tag, value in TAGS.items():
        setattr(video.codec_context, tag, value)
    video.codec_context.sample_aspect_ratio = Fraction(4, 3)
    video.set_display_rotation(90)
    file.metadata["title"] = "Tëst"
    audio = file.add_stream("aac", 8000)
    audio.codec_context.layout = "mono"
    audio.metadata["language"] = "deu"
    sound = av.AudioFrame.from_ndarray(np.sin(np.arange(8000.0))[None].astype("f4"), "fltp", "mono")
    sound.sample_rate, sound.pts = 8000, 0
    packets = [*audio.encode(sound), *audio.encode(None)]
    if file.format.name == "matroska":
        Path("words.srt").write_text("1\n00:00:00,100 --> 00:00:00,300\nHello\n")
        with av.open("words.srt") as words:
            subtitles = file.add_stream_from_template(words.streams[0])
            packets.append(next(words.demux()))
        packets[-1].stream = subtitles
    return packets


def other_packets(name):
    with av.open(name) as file:
        packets = (p for p in file.demux() if p.size and p.stream.type != "video")
        return sorted((p.stream.type, p.pts * p.time_base, bytes(p)) for p in packets)


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_all_but_the_noise_is_kept(suffix, capsys):
    source, output = f"in.{suffix}", f"out.{suffix}"
    write_clip(source, "yuv420p10le", "libx264", with_everything, qp="0")
    run(f"{source} {output}")
    assert "6 frames, method refined" in capsys.readouterr().out
    before, after = frames_of(source), frames_of(output)
    assert [frame.time for frame in after] == [frame.time for frame in before]
    assert [round(1000 * (frame.time - after[0].time)) for frame in after] == TICKS
    assert {tag: getattr(after[0], tag) for tag in TAGS} == TAGS
    assert after[0].rotation == 90
    assert other_packets(output) == other_packets(source)
    with av.open(output) as file:
        assert len(file.streams) == (3 if suffix == "mkv" else 2)
        assert (file.metadata["title"], file.streams.audio[0].language) == ("Tëst", "deu")
        assert file.streams.video[0].sample_aspect_ratio == Fraction(4, 3)


def test_a_preset_reaches_the_encoder():
    write_clip("in.mkv")
    for preset, setting in (("ultrafast", b" subme=0 "), ("veryslow", b" subme=10 ")):
        run(f"in.mkv {preset}.mp4 --preset {preset} --radius 0")
        assert setting in Path(f"{preset}.mp4").read_bytes()  # x264 writes its settings down.
    run("in.mkv out.webm --preset ultrafast --radius 0")
    assert psnr(stacks_of("out.webm")[0], CLEAN) > 30


@pytest.mark.skipif("h264_nvenc" not in av.codecs_available, reason="this PyAV has no NVENC")
class TestNvenc:
    @pytest.mark.skipif(gpu_is_present(), reason="it may work here")
    def test_its_absence_is_explained(self, capsys):
        write_clip("in.mkv")
        assert "needs an NVIDIA GPU" in refusal("in.mkv out.mp4 --codec h264_nvenc", capsys)

    @pytest.mark.parametrize(
        ("crf", "preset", "expected"),
        [(None, None, {"cq": "19"}), (25, "veryslow", {"cq": "25", "preset": "p7"})],
    )
    def test_it_gets_a_quality_and_a_preset(self, crf, preset, expected, monkeypatch):
        monkeypatch.setattr(encoders, "_check_nvenc", lambda *_: None)
        with av.open("out.mp4", "w") as output:
            encoding = encoders.EncoderOptions("h264_nvenc", crf, False, preset)
            chosen = encoders.choose_encoder(
                encoding, encoders.Footage(None, 64, 48, 25, "yuv420p"), output
            )
        assert chosen.options == {"rc": "vbr", "b": "0", **expected}


def test_codec_and_quality_are_chosen():
    write_clip("in.mkv", ticks=range(0, 240, 40))
    for arguments in (
        "fine.mp4 --crf 5",
        "rough.mp4 --crf 40",
        "old.avi --codec mpeg4",
        "raw.y4m",
        "a.ts",
    ):
        run(f"in.mkv {arguments} --radius 0")
    scores = [
        psnr(stacks_of(name)[0], CLEAN)
        for name in ("fine.mp4", "old.avi", "raw.y4m", "a.ts", "rough.mp4")
    ]
    assert min(scores[:-1]) > 30 > scores[-1]
    with av.open("old.avi") as file:
        assert file.streams.video[0].codec_context.name == "mpeg4"


def test_a_mask_and_sigmas_reach_their_planes():
    write_clip("in.mkv")
    np.save("mask.npy", np.tile(np.arange(64) < 32, (64, 1)).astype(np.uint8))
    run("in.mkv out.mkv --mask mask.npy --sigma 8,8,0")
    changed = [
        (old != new).any(axis=(0, 1)).tolist()
        for old, new in zip(stacks_of("in.mkv"), stacks_of("out.mkv"), strict=True)
    ]
    assert changed == [[True] * 32 + [False] * 32, [True] * 16 + [False] * 16, [False] * 32]


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts", "y4m"])
def test_a_full_disk_leaves_the_old_file(suffix):
    write_clip("in.mkv", ticks=range(0, 240, 40))
    flags = ["--lossless"] * (suffix == "ts")  # Else its size varies from run to run.
    assert_a_full_disk_is_noticed("in.mkv", f"out.{suffix}", *flags)


def test_estimate_prints_each_planes_noise(capsys):
    write_clip("in.mkv", "yuv444p")
    assert main(["estimate", "in.mkv"]) == 0
    assert list(map(float, capsys.readouterr().out.split(","))) == pytest.approx([8] * 3, rel=0.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in.mkv out.png", "end it with one of .mp4"),
        ("in.mkv out.mp4", "cannot hold the input's subtitle"),
        ("in.mkv out.mkv --codec magic", "no video encoder 'magic'"),
        ("in.mkv out.mkv --codec mpeg4", "mpeg4 cannot encode yuv420p10le"),
        ("in.mkv out.mkv --codec ffv1 --crf 3", "at a --crf"),
        ("in.mkv out.mkv --codec av1 --lossless", "without loss"),
        ("in.mkv out.mkv --preset quick", "the presets are ultrafast"),
        ("in.mkv out.mkv --codec ffv1 --preset fast", "FFV1 and ProRes have none"),
        ("in.mkv out.mkv --method tree", "radius 0"),
        ("in.mkv out.mkv --sigma 1,2", "Y, U and V"),
        ("cut.mkv out.mkv", "cannot read cut.mkv as video: it is truncated"),
        ("text.mp4 out.mkv", "cannot read text.mp4 as video"),
    ],
)
def test_an_error_is_one_line_and_leaves_no_file(arguments, message, capsys):
    write_clip("in.mkv", "yuv420p10le", extras=with_everything)
    write_clip("cut.mkv", ticks=range(0, 3000, 200))
    Path("cut.mkv").write_bytes(Path("cut.mkv").read_bytes()[:25000])
    Path("text.mp4").write_text("no video")
    assert message in refusal(arguments, capsys)
