"""Other implementations, each imported only when it runs."""

from typing import Any

import numpy as np
from scipy.fft import dct, idct

from benchmarks.pictures import Image


def opencv(noisy: Image, h: float, patch: int = 7, window: int = 21, in_lab: bool = True) -> Image:
    import cv2

    if noisy.ndim == 3 and in_lab:
        bgr = np.ascontiguousarray(noisy[..., ::-1])
        return cv2.fastNlMeansDenoisingColored(bgr, None, 0.6 * h, 0.8 * h, patch, window)[
            ..., ::-1
        ]
    return cv2.fastNlMeansDenoising(noisy, None, h, patch, window)


def scikit_image(noisy: Image, sigma: float, patch: int = 7, window: int = 21) -> Image:
    from skimage.restoration import denoise_nl_means

    return _like_scikit_image(denoise_nl_means, noisy, sigma, patch, window)


def has_cucim() -> bool:
    """Only its newer versions have the filter."""
    try:
        from cucim.skimage import restoration
    except ImportError:
        return False
    return hasattr(restoration, "denoise_nl_means")


def cucim(noisy: Any, sigma: float) -> Any:
    """From a CuPy array to another, with patch 7 and window 21."""
    from cucim.skimage.restoration import denoise_nl_means

    return _like_scikit_image(denoise_nl_means, noisy.astype(np.float32), sigma, 7, 21)


def _like_scikit_image(function: Any, noisy: Any, sigma: float, patch: int, window: int) -> Any:
    options = {"preserve_range": True, "channel_axis": -1 if noisy.ndim == 3 else None}
    return function(noisy, patch, window // 2, 0.6 * sigma, sigma=sigma, **options)


def dipy(noisy: Image, sigma: float, method: str) -> Image:
    from dipy.denoise.nlmeans import nlmeans

    return nlmeans(
        noisy, sigma, patch_radius=1, block_radius=5, rician=False, method=method, num_threads=-1
    )


def bm3d(noisy: Image, sigma: float) -> Image:
    import bm3d

    return (bm3d.bm3d_rgb if noisy.ndim == 3 else bm3d.bm3d)(noisy / 255, sigma / 255) * 255


def bm4d(noisy: Image, sigma: float) -> Image:
    import bm4d

    return bm4d.bm4d(noisy / 255, sigma / 255) * 255


def has_plugin(name: str) -> bool:
    import vapoursynth

    return hasattr(vapoursynth.core, name)


def ispc(frames: Image) -> list[Image]:
    """Grey bytes, all frames at once, with patch 7 and window 21."""
    return _frames_of(_clip_of(frames).nlm_ispc.NLMeans(d=0, a=10, s=3, h=16))


def bm3dcpu(frames: Image, sigma: float) -> list[Image]:
    """All frames at once, in two passes at step 4. RGB is filtered in opponent colours."""
    is_rgb = frames.ndim == 4
    clip = _clip_of(np.float32((dct(frames, norm="ortho") if is_rgb else frames) / 255))
    options = {"sigma": sigma, "block_step": 4, "chroma": is_rgb}
    final = _frames_of(clip.bm3dcpu.BM3D(ref=clip.bm3dcpu.BM3D(**options), **options))
    return [255 * (idct(frame, norm="ortho") if is_rgb else frame) for frame in final]


def _clip_of(frames: Image) -> Any:
    import vapoursynth as vs

    def filled(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame = f.copy()
        for number, plane in enumerate(np.moveaxis(np.atleast_3d(frames[n]), -1, 0)):
            np.asarray(frame[number])[...] = plane
        return frame

    count, height, width = frames.shape[:3]
    grey = vs.GRAY8 if frames.dtype == np.uint8 else vs.GRAYS
    kind = vs.YUV444PS if frames.ndim == 4 else grey
    blank = vs.core.std.BlankClip(width=width, height=height, format=kind, length=count)
    return blank.std.ModifyFrame(blank, filled)


def _frames_of(clip: Any) -> list[Image]:
    under_way = [clip.get_frame_async(number) for number in range(len(clip))]
    return [np.dstack(list(frame.result())).squeeze() for frame in under_way]
