"""A video keeps its tags and side data, and one that is damaged is refused."""

import re
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given, settings

from nlm_gpu._files.video.inventory import take_inventory
from tests.command import refusal
from tests.files.round_trip import TEXTS, noisy, one_of, start_afresh, warning_of

pytestmark = pytest.mark.usefixtures("folder")

CODECS = {
    **dict.fromkeys(("avi", "nut", "mkv"), "ffv1"),
    **dict.fromkeys(("mp4", "mov", "ts", "m2ts", "flv"), "libx264"),
    **dict.fromkeys(("mpg", "mxf"), "mpeg2video"),
    "webm": "libvpx-vp9",
    "ogv": "libvpx",
    "wmv": "wmv2",
    "y4m": "wrapped_avframe",
}
HDR10 = (
    "max-cll=1000,400:master-display="
    "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1)"
)
LOSSLESS = "--strength 0 --sigma 1 --radius 0 --lossless"


def write_clip(name, codec=None, count=3, tags=(), sound=None, muxer=None, **options):
    with av.open(name, "w", "mov" if sound else None, muxer or {}) as file:
        file.metadata.update(dict(tags))
        video = file.add_stream(
            codec or CODECS[name.partition(".")[2]], 25, options, width=64, height=48
        )
        audio = sound and file.add_stream(sound, 8000, layout="mono")
        for frame in noisy((count, 48, 64, 3)):
            file.mux(video.encode(av.VideoFrame.from_ndarray(frame, format="rgb24")))
        file.mux(video.encode())
        if audio:
            silence = av.AudioFrame.from_ndarray(np.zeros((1, 960), "i2"), "s16", "mono")
            silence.sample_rate, silence.pts = 8000, 0
            file.mux([*audio.encode(silence), *audio.encode()])


def contents(name):
    with av.open(name) as file:
        frames = list(file.decode(video=0))
        return {key.lower(): text for key, text in file.metadata.items()}, frames


@settings(max_examples=25)
@given(*[one_of("mp4", "mov", "mkv", "webm", "avi", "nut", "ts", "y4m")] * 2, TEXTS)
def test_every_tag_is_there_or_named(source, output, tags):
    start_afresh()
    tags |= {"title": "Mine", "com.apple.quicktime.location.ISO6709": "+10.0000+020.0000/"}
    muxer = {"movflags": "use_metadata_tags"} if source in ("mp4", "mov") else None
    write_clip(f"in.{source}", tags=tags, muxer=muxer)
    warning = warning_of(f"in.{source}", f"out.{output}", LOSSLESS)
    (old, before), (new, after) = contents(f"in.{source}"), contents(f"out.{output}")
    np.testing.assert_array_equal(*([one.to_ndarray() for one in some] for some in (after, before)))
    for key in set(map(str.lower, tags)) & set(old):
        assert (new.get(key) == old[key]) != bool(re.search(rf"tag {key}(,|$)", warning))
    assert source != output or warning == ""


@pytest.mark.parametrize("codec", ["hevc", "h264", "av1", "vp9"])
def test_hdr10_and_the_siting_of_chroma_are_kept_or_named(codec):
    write_clip("in.mp4", "libx265", **{"x265-params": f"log-level=none:chromaloc=2:{HDR10}"})
    warning = warning_of("in.mp4", "out.mkv", f"--sigma 1 --radius 0 --codec {codec}")
    assert take_inventory(Path("out.mkv")).siting == "topleft"
    (_, (before, *_)), (_, (after, *_)) = contents("in.mp4"), contents("out.mkv")
    for kind in ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL"):
        assert (kind in warning) == (codec == "vp9") == (after.side_data.get(kind) is None)
        if codec in ("hevc", "h264"):
            assert bytes(after.side_data[kind]) == bytes(before.side_data[kind])


@pytest.mark.parametrize("suffix", CODECS)
def test_a_video_that_is_cut_off_is_refused(suffix, capsys):
    write_clip(f"in.{suffix}", count=25)
    warning_of(f"in.{suffix}", "whole.mkv", LOSSLESS)
    data = Path(f"in.{suffix}").read_bytes()
    for share in (0.05, 0.33, 0.61, 0.9):
        Path(f"in.{suffix}").write_bytes(data[: int(len(data) * share)])
        assert f"cannot read in.{suffix}" in refusal(f"in.{suffix} out.mkv {LOSSLESS}", capsys)


@pytest.mark.parametrize(("name", "options"), [("in.mkv", {}), ("in.avi", {"level": "3"})])
def test_a_failed_checksum_is_an_error(name, options, capsys):
    write_clip(name, count=9, **options)
    data = bytearray(Path(name).read_bytes())
    data[len(data) // 2] ^= 1
    Path(name).write_bytes(data)
    assert f"cannot read {name}" in refusal(f"{name} out.mkv {LOSSLESS}", capsys)


def test_the_advice_for_sound_that_does_not_fit_works(capsys):
    write_clip("in.3gp", "mpeg4", sound="pcm_mulaw")
    suffix = re.search(r"write a (\S+) instead", refusal("in.3gp out.mp4", capsys))[1]
    warning_of("in.3gp", f"out{suffix}", LOSSLESS)
