"""Reads and writes video files through PyAV, which only the modules in here import."""

import importlib.util
from pathlib import Path
from typing import NamedTuple

from nlm_gpu._files.picture import FileError

PIPE = Path("-")  # Y4M on standard input or output.
# Suffix to FFmpeg's name for the container.
CONTAINERS = {
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mov",
    ".mkv": "matroska",
    ".webm": "webm",
    ".avi": "avi",
    ".nut": "nut",
    ".ts": "mpegts",
    ".mts": "mpegts",
    ".m2ts": "mpegts",
    ".y4m": "yuv4mpegpipe",
}
VIDEO_SUFFIXES = (*CONTAINERS, ".mpg", ".mpeg", ".wmv", ".flv", ".mxf", ".3gp", ".ogv")


class EncoderOptions(NamedTuple):
    """What the user has asked of the encoder."""

    codec: str | None
    crf: float | None
    lossless: bool
    preset: str | None = None


def is_video(path: Path) -> bool:
    return path == PIPE or path.suffix.lower() in VIDEO_SUFFIXES


def check_pyav(path: Path) -> None:
    if importlib.util.find_spec("av") is None:
        raise FileError(f"cannot use {path}: video requires PyAV; install nlm-gpu's extra video")
