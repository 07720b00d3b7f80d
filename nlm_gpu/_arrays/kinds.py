"""Takes arrays from any library, and hands results back to the same one."""

import contextlib
import sys
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.pil_images import has_alpha, with_alpha
from nlm_gpu._arrays.stores import is_dask, is_store
from nlm_gpu._arrays.tensors import exportable, is_bfloat16, is_tensor, like_tensor

_DLPACK_HOST = (1, 3)  # Ordinary and pinned memory.
_DLPACK_CUDA = (2, 13)  # Device and managed memory.


def is_on_device(image: Any) -> bool:
    if hasattr(image, "__dlpack_device__"):
        return int(image.__dlpack_device__()[0]) in _DLPACK_CUDA
    return hasattr(image, "__cuda_array_interface__")


def is_from_jax(image: Any) -> bool:
    return type(image).__module__.partition(".")[0] in ("jax", "jaxlib")


def device_of(image: Any) -> Any:
    """A context in which the image's GPU, if it has one, is the current device."""
    if not is_on_device(image):
        return contextlib.nullcontext()
    cupy = _import_cupy()
    if isinstance(image, cupy.ndarray):
        number = image.device.id
    elif hasattr(image, "__dlpack_device__"):
        number = int(image.__dlpack_device__()[1])
    else:
        pointer, _ = image.__cuda_array_interface__["data"]
        number = cupy.cuda.runtime.pointerGetAttributes(pointer).device
    return cupy.cuda.Device(number)


def gpu_numbered(number: int) -> Any:
    """A context in which that GPU is the current device."""
    return _import_cupy().cuda.Device(number)


def count_gpus() -> int:
    return int(_import_cupy().cuda.runtime.getDeviceCount())


def describe_array(view: Array) -> str:
    place = f" on GPU {view.device.id}" if is_on_device(view) else ""
    return f"{view.dtype} of shape {view.shape}{place}"


def view_of(image: Any) -> Array:
    """The image as a NumPy or CuPy array where it lies, without a copy."""
    if isinstance(image, np.ma.MaskedArray):
        raise TypeError(
            "image is a masked array, whose mask would be lost; "
            "pass image.astype(float).filled(np.nan), since NaN counts as missing"
        )
    xp = _import_cupy() if is_on_device(image) else np
    if type(image) is xp.ndarray:  # CuPy's `asarray` would copy it to the current GPU.
        return image
    if isinstance(image, xp.ndarray) or not hasattr(image, "__dlpack__"):
        return xp.asarray(image)
    if is_tensor(image):
        image = exportable(image)
    if xp is np and int(image.__dlpack_device__()[0]) not in _DLPACK_HOST:
        raise TypeError(
            f"image is on {getattr(image, 'device', 'a device')}, which is neither the CPU nor a "
            "CUDA GPU; move it to one of those"
        )
    try:
        return xp.from_dlpack(image)
    except (BufferError, RuntimeError, TypeError) as error:
        raise TypeError(
            f"cannot read a {type(image).__name__} of {getattr(image, 'dtype', 'this type')} "
            f"({error}); convert it to float32 first"
        ) from error


def pixels_of(image: Any) -> Array:
    """A NumPy or CuPy view; or the image itself, if it is to be read in pieces."""
    return image if is_dask(image) or is_store(image) else view_of(image)


def check_dtype(dtype: Any) -> np.dtype[Any]:
    """Return the NumPy dtype for one of NumPy, CuPy or torch, or for its name."""
    name = str(dtype).removeprefix("torch.") if type(dtype).__module__ == "torch" else dtype
    with contextlib.suppress(TypeError, ValueError):
        checked: np.dtype[Any] = np.dtype(name).newbyteorder("=")
        if checked.kind in "uifc" and checked.itemsize <= (16 if checked.kind == "c" else 8):
            return checked
    raise TypeError(f"the result cannot have dtype {dtype!r}; pass one like 'float32' or 'uint16'")


def check_contents(image: Array) -> None:
    kind = image.dtype.kind
    if kind not in "uifc" or image.dtype.itemsize > (16 if kind == "c" else 8):
        remedy = {
            "c": "convert it to complex128",
            "b": "convert it with astype(float)",
            "f": "convert it to float64",
        }.get(kind, "pass an array of pixels; to denoise a file, read it first or use `nlm-gpu`")
        if "float" in image.dtype.name and kind != "f":  # Such as bfloat16, from ml_dtypes.
            remedy = "convert it to float32"
        raise TypeError(
            f"image must hold real or complex numbers, got dtype {image.dtype}; {remedy}"
        )
    if np.isnan(image.shape).any():
        raise ValueError("image has chunks of unknown size; call its compute_chunk_sizes() first")
    if 0 in image.shape:
        raise ValueError(f"image is empty, with shape {image.shape}; pass at least one pixel")


def namespace_of(array: Array) -> Any:
    return np if isinstance(array, np.ndarray) else _import_cupy()


def move_to(xp: Any, array: Array) -> Array:
    """To the host if `xp` is NumPy, and to the current GPU if it is CuPy."""
    if isinstance(array, np.ndarray) == (xp is np):
        return array
    if xp is np:
        return array.get()
    return xp.asarray(np.ascontiguousarray(array, array.dtype.newbyteorder("=")))


def same_kind_as(image: Any, view: Array, result: Array, keeps_type: bool = True) -> Any:
    """Return the result where the image lies, as an array of the image's library.

    If it `keeps_type`, that includes a type which the view could not have.
    """
    if isinstance(view, np.ndarray) and not isinstance(result, np.ndarray):
        result = result.get().astype(view.dtype if keeps_type else result.dtype, copy=False)
    elif is_from_jax(image) and is_on_device(view):
        # JAX may reuse a buffer as soon as it is let go of, without regard to our stream.
        _import_cupy().cuda.get_current_stream().synchronize()
    if is_tensor(image):
        return like_tensor(image, result, keeps_type)
    if has_alpha(image):
        return with_alpha(result, image)
    if isinstance(image, type(result)) or not hasattr(image, "__dlpack__"):
        return result
    if hasattr(image, "__array_namespace__"):
        return image.__array_namespace__().from_dlpack(result)
    for kind in type(image).__mro__:  # A subclass may be defined outside its library.
        library = sys.modules.get(kind.__module__.partition(".")[0])
        if from_dlpack := getattr(library, "from_dlpack", None):
            return from_dlpack(result)
    return result


def hand_over(out: Any, view: Array) -> Any:
    """Return `out`, whose view is being filled, once its library cannot read it too early."""
    if is_bfloat16(out):  # Its view is a copy.
        out.detach().copy_(sys.modules["torch"].from_dlpack(view))
    elif is_tensor(out):
        sys.modules["torch"].from_dlpack(view)  # This orders the streams.
    elif (
        is_on_device(view)
        and not isinstance(out, type(view))
        and same_kind_as(out, view, view) is view
    ):
        # Taking an array through DLPack orders the streams. Without that, only a wait does.
        _import_cupy().cuda.get_current_stream().synchronize()
    return out


def _import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise TypeError(
            f"image is on a GPU, which requires CuPy ({error}); install nlm-gpu with the extra "
            "cuda12 or cuda13, or move the image to the CPU"
        ) from error
    return cupy
