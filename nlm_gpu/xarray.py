"""Importing this gives every `xarray.DataArray` the method `nlm.denoise`."""

from typing import Any

import xarray

from nlm_gpu import denoise

__all__ = ["Accessor"]

_SPACE = {
    *("x", "y", "z", "row", "col", "column", "plane", "pln", "slice", "width", "height", "depth"),
    *("lat", "lon", "latitude", "longitude", "rlat", "rlon", "easting", "northing"),
}
_SEPARATE = {"t", "time", "date", "frame", "batch", "scene", "position", "member", "echo"}
# Of several, the first in this list holds the channels.
_CHANNELS = ["s", "samples", "rgb", "color", "colour", "c", "ch", "channel", "channels"]
_CHANNELS += ["band", "bands", "wavelength"]


@xarray.register_dataarray_accessor("nlm")
class Accessor:
    """The methods under ``DataArray.nlm``."""

    def __init__(self, array: xarray.DataArray) -> None:
        self._array = array

    def denoise(self, sigma: Any = None, **options: Any) -> xarray.DataArray:
        """Denoise the array, and keep its dimensions, coordinates, name and attributes.

        Dimensions are told apart by their names, in any letter case. Those of space, such as x, y,
        z, row, col, lat and lon, are filtered together. One such as channel, c, band or rgb holds
        the channels. Along time and all others, the images are separate. If fewer than two names
        are of space, the unknown ones are taken for space too.

        Parameters
        ----------
        sigma : float, array or DataArray, optional
            As for :func:`nlm_gpu.denoise`. A ``DataArray`` is lined up by its dimensions.
        **options
            Those of :func:`nlm_gpu.denoise`. ``batch_axes`` and ``channel_axis`` take names, and
            override the guess. ``mask`` may be a ``DataArray``.

        Returns
        -------
        xarray.DataArray
            Lazy, if the array is over Dask.

        Examples
        --------
        >>> import numpy as np, xarray, nlm_gpu.xarray
        >>> noisy = np.random.default_rng(0).normal(100, 10, (3, 32, 32))
        >>> xarray.DataArray(noisy, dims=("time", "y", "x")).nlm.denoise().dims
        ('time', 'y', 'x')
        """
        array = self._array
        if "mask" in options:
            options["mask"] = self._lined_up(options["mask"], "mask")
        result = denoise(
            array.data, self._lined_up(sigma, "sigma"), **options | self._axes(options)
        )
        denoised = array.copy(deep=False, data=result)
        if options.get("dtype") is not None:  # Or saving it would round it again.
            denoised.encoding.pop("dtype", None)
        return denoised

    def _axes(self, options: dict[str, Any]) -> dict[str, Any]:
        names = [str(dim).lower() for dim in self._array.dims]
        given = options.get("batch_axes")
        batch = None if given is None else self._numbers(given)
        free = [axis for axis in range(len(names)) if axis not in (batch or ())]

        channel = options.get("channel_axis", "auto")
        if channel == "auto":
            found = (axis for name in _CHANNELS for axis in free if names[axis] == name)
            has_space = len(_SPACE.intersection(names)) >= 2
            channel = next(found, None if has_space else "auto")
        elif channel is not None:
            (channel,) = self._numbers(channel)

        if batch is None:
            batch = [axis for axis in free if axis != channel and names[axis] not in _SPACE]
            if len(_SPACE.intersection(names)) < 2:
                batch = [axis for axis in batch if names[axis] in {*_SEPARATE, *_CHANNELS}]
        return {"batch_axes": batch, "channel_axis": channel}

    def _numbers(self, axes: Any) -> list[int]:
        listed = axes if isinstance(axes, list | tuple) else [axes]
        dims = self._array.dims
        for axis in listed:
            if axis not in (*dims, *range(-len(dims), len(dims))):
                raise ValueError(f"{axis!r} is no dimension of the array; choose among {dims}")
        return [dims.index(axis) if axis in dims else axis % len(dims) for axis in listed]

    def _lined_up(self, values: Any, name: str) -> Any:
        if not isinstance(values, xarray.DataArray):
            return values
        if extra := set(values.dims) - set(self._array.dims):
            raise ValueError(f"{name} has dimensions that the array lacks: {extra}; rename them")
        xarray.align(self._array, values, join="exact", copy=False)
        return values.variable.set_dims(self._array.dims).data
