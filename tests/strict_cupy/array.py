"""A device array that neither mixes with host arrays nor turns into one unasked."""

import operator
import types
import weakref

import numpy as np

from tests.strict_cupy.devices import Device, PinnedMemory, current_devices, current_streams, log

# Each with the keywords that may be used.
METHODS = {
    "all": ("axis",),
    "any": ("axis",),
    "argmin": ("axis",),
    "astype": ("order", "copy"),
    "copy": (),
    "max": ("axis",),
    "mean": ("axis",),
    "min": ("axis",),
    "ravel": (),
    "reshape": (),
    "sum": ("axis", "dtype"),
    "swapaxes": (),
    "take": ("axis",),
    "transpose": (),
    "view": (),
}
ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or")
OPERATORS = (
    *(form + name for name in ARITHMETIC for form in ("", "r", "i")),
    *("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"),
)
VIEWS = (
    *("ascontiguousarray", "astype", "broadcast_to", "imag", "moveaxis", "ravel"),
    *("real", "reshape", "swapaxes", "transpose", "view"),
)
addressed = weakref.WeakValueDictionary()  # The living arrays whose address was taken, by id.


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, memory):
        if not memory.dtype.isnative or memory.dtype.kind not in "buifc":
            raise TypeError(f"unsupported dtype {memory.dtype}")
        self._memory = memory
        self.device = Device()

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion to a host array; use .get()")

    def __len__(self):
        return len(self._memory)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def __dlpack_device__(self):
        return 2, self.device.id

    def __dlpack__(self, **_):
        return self

    def get(self, out=None, blocking=True):
        if blocking:
            log.downloads.append(self.size)
            return self._memory.copy()
        self._check_transfer(out)
        log.fetches.append(self.size)
        out.view(np.uint8)[...] = 0xFF  # Until somebody waits for the stream.
        values = self._memory.copy()
        current_streams[-1].pending.append(lambda: np.copyto(out, values))
        return out

    def set(self, arr):
        self._check_transfer(arr)
        self._memory[...] = arr
        log.uploads.append(self.size)

    def _check_transfer(self, host):
        if not isinstance(host.base, PinnedMemory) and not PinnedMemory.has_run_out:
            raise TypeError("only copies of pinned memory overlap kernels")
        if (host.shape, host.dtype) != (self.shape, self.dtype) or not self.flags.c_contiguous:
            raise ValueError("an asynchronous copy needs contiguous arrays that are alike")

    def __array_function__(self, function, _, arguments, options):
        """As in CuPy, NumPy's functions lead to their namesakes. Dask relies on it."""
        return on_device(function, options)(*arguments, **options)

    def tolist(self):
        return self.get().tolist()

    @property
    def data(self):
        addressed[id(self._memory)] = self._memory
        return types.SimpleNamespace(ptr=self._memory.ctypes.data)

    def item(self):
        return self.get().item()


def reachable_from(arguments):
    """The arrays that records among these point to, or into if they share the records' upload."""
    records = [one for one in arguments if isinstance(one, np.ndarray) and one.dtype == np.uint8]
    words = [one.ravel()[: one.size // 8 * 8].view("u8") for one in records]
    words = np.concatenate([np.zeros(0, "u8"), *words])
    uploads = {id(one.base) for one in records}
    living = list(addressed.values())
    return [
        one
        for one in living
        for low, high in [np.lib.array_utils.byte_bounds(one)]
        if id(one) in uploads or ((low <= words) & (words < high)).any()
    ]


def unwrap(value):
    if isinstance(value, ndarray):
        if value.device.id != current_devices[-1]:
            raise ValueError(f"array of device {value.device.id} used on {current_devices[-1]}")
        return value._memory
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays; upload it with asarray")
    if isinstance(value, list) and not all(isinstance(item, ndarray) for item in value):
        raise TypeError("a list was used as a device array")
    if isinstance(value, list | tuple):
        return type(value)(map(unwrap, value))
    return value


def wrap(value):
    """Like CuPy, answer with a 0-d array where NumPy answers with a scalar."""
    if isinstance(value, tuple):
        return tuple(map(wrap, value))
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def is_only_a_view(function, result, arguments):
    """All else costs CuPy at least one launch."""
    name, first = function.__name__, arguments[0]
    if name == "may_share_memory":
        return True
    is_shared = isinstance(first, np.ndarray) and np.may_share_memory(result, first)
    return is_shared and name in VIEWS


def on_device(function, keywords=()):
    def call(*arguments, **options):
        if unknown := set(options) - set(keywords):
            raise TypeError(f"{function} is not known to take {unknown} in CuPy")
        given, keywords_given = unwrap(arguments), {k: unwrap(v) for k, v in options.items()}
        with np.errstate(all="ignore"):
            result = function(*given, **keywords_given)
        log.expressions += not is_only_a_view(function, result, given)
        return wrap(result)

    return call


for attribute in ("shape", "ndim", "size", "dtype", "flags", "strides", "nbytes"):
    setattr(ndarray, attribute, property(operator.attrgetter(f"_memory.{attribute}")))
ndarray.T = property(on_device(np.transpose))
ndarray.real, ndarray.imag = property(on_device(np.real)), property(on_device(np.imag))
for method, allowed in {**METHODS, **{f"__{name}__": () for name in OPERATORS}}.items():
    setattr(ndarray, method, on_device(getattr(np.ndarray, method), allowed))


def indexing(function):
    """CuPy must count the true places of a mask, and waits for that."""

    def call(self, key, *value):
        parts = key if isinstance(key, tuple) else (key,)
        arrays = [part for part in parts if isinstance(part, ndarray)]
        log.hidden_waits += any(part.dtype == bool for part in arrays)
        if arrays or value:
            return on_device(function)(self, key, *value)
        return wrap(unwrap(self)[unwrap(key)])

    return call


ndarray.__getitem__, ndarray.__setitem__ = map(indexing, (operator.getitem, operator.setitem))
