"""Other implementations, each imported only when it runs."""

import numpy as np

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

    options = {"preserve_range": True, "channel_axis": -1 if noisy.ndim == 3 else None}
    return denoise_nl_means(noisy, patch, window // 2, 0.6 * sigma, sigma=sigma, **options)


def dipy(noisy: Image, sigma: float) -> Image:
    from dipy.denoise.nlmeans import nlmeans

    return nlmeans(
        noisy, sigma, patch_radius=1, block_radius=5, rician=False, method="classic", num_threads=-1
    )


def has_ispc_plugin() -> bool:
    import vapoursynth

    return hasattr(vapoursynth.core, "nlm_ispc")


def ispc(frames: Image) -> list[Image]:
    """Grey bytes, all frames at once, with patch 7 and window 21."""
    import vapoursynth as vs

    def filled(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame = f.copy()
        np.asarray(frame[0])[...] = frames[n]
        return frame

    count, height, width = frames.shape
    blank = vs.core.std.BlankClip(width=width, height=height, format=vs.GRAY8, length=count)
    clip = blank.std.ModifyFrame(blank, filled).nlm_ispc.NLMeans(d=0, a=10, s=3, h=16)
    under_way = [clip.get_frame_async(number) for number in range(count)]
    return [np.array(frame.result()[0]) for frame in under_way]
