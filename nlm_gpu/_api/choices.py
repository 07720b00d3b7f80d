"""Names the choices of the public functions, so that an editor can offer and check them."""

from typing import Any, Literal, TypeAlias, TypedDict

from nlm_gpu._arrays.axes import BatchAxes, ChannelAxis
from nlm_gpu._backends.interface import BackendName
from nlm_gpu._engine.settings import Devices
from nlm_gpu._filter import Filter
from nlm_gpu._filter.part import PresetName
from nlm_gpu._noise.description import Noise
from nlm_gpu._noise.poisson import Poisson
from nlm_gpu._support.progress import Progress

NoiseName: TypeAlias = Literal["auto", "gaussian", "poisson", "rician", "speckle"]
MethodChoice: TypeAlias = Literal["auto"] | PresetName | Filter
NoiseChoice: TypeAlias = NoiseName | Noise | Poisson


class DenoiseOptions(TypedDict, total=False):
    """The keywords of `denoise` that leave the result's type alone."""

    method: MethodChoice
    strength: float
    noise: NoiseChoice
    channel_axis: ChannelAxis
    batch_axes: BatchAxes
    mask: Any
    backend: BackendName
    seed: int
    threads: int | None
    memory: int | str | None
    progress: Progress
    devices: Devices
