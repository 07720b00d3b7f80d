"""Reads TIFF through tifffile, and writes it back as a copy with new pixels."""

from nlm_gpu._files.exif import beyond_tiff as dropped
from nlm_gpu._files.tiff.reader import read
from nlm_gpu._files.tiff.writer import create

__all__ = ["create", "dropped", "read"]
