"""Handles what DLPack cannot say of a torch tensor: bfloat16, gradients and subclasses."""

import sys
from typing import Any

from nlm_gpu._support.loaded import if_loaded


def is_tensor(image: Any) -> bool:
    return isinstance(image, if_loaded("torch", "Tensor") or ())


def is_bfloat16(image: Any) -> bool:
    return is_tensor(image) and image.dtype == sys.modules["torch"].bfloat16


def exportable(tensor: Any) -> Any:
    """Return the same memory as a plain tensor, or for bfloat16 a copy in float32."""
    torch = sys.modules["torch"]
    if tensor.requires_grad and torch.is_grad_enabled():
        raise ValueError(
            "image requires gradients, but denoising has no gradient; "
            "call it under torch.no_grad(), or pass image.detach()"
        )
    plain = tensor.detach().as_subclass(torch.Tensor).resolve_conj().resolve_neg()
    return plain.float() if is_bfloat16(tensor) else plain


def like_tensor(image: Any, result: Any, keeps_type: bool) -> Any:
    """Return the result as the image's class, with its metadata if the shapes agree."""
    torch = sys.modules["torch"]
    plain = torch.from_dlpack(result)
    dtype = image.dtype if keeps_type and is_bfloat16(image) else plain.dtype
    if type(image) is torch.Tensor or image.shape != plain.shape:
        return plain.to(dtype)
    twin = image.detach().to(dtype, copy=True)  # Subclasses pass themselves on through these two.
    twin.as_subclass(torch.Tensor).copy_(plain)
    return twin
