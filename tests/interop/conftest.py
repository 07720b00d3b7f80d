import importlib.metadata
import importlib.util
import shutil
import sys

import pytest


def library(name):
    @pytest.fixture(name=name)
    def imported(pytestconfig):
        is_required = pytestconfig.getoption("interop")
        return (importlib.import_module if is_required else pytest.importorskip)(name)

    return imported


def program(name):
    @pytest.fixture(name=name)
    def found(pytestconfig):
        if not (shutil.which(name) or pytestconfig.getoption("interop")):
            pytest.skip(f"requires {name}")
        return name

    return found


_torch, _h5py, _xarray = map(library, ("torch", "h5py", "xarray"))
_cv2, _monai, _napari = map(library, ("cv2", "monai", "napari"))
_ffmpeg, _dciodvfy, _dcm2niix = map(program, ("ffmpeg", "dciodvfy", "dcm2niix"))


@pytest.fixture
def deepinv(torch, pytestconfig):
    """PyPI's torchvision cannot load its operators beside a CPU build of torch on Linux.

    deepinv imports it but uses none of them, so it is enough to declare the two that it looks up.
    """
    if not (importlib.util.find_spec("deepinv") or pytestconfig.getoption("interop")):
        pytest.skip("requires deepinv")
    is_for_cuda = sys.platform == "linux" and "+cpu" not in importlib.metadata.version(
        "torchvision"
    )
    if is_for_cuda and torch.version.cuda is None:
        for name in ("nms", "qnms"):
            torch.library.define(f"torchvision::{name}", "(Tensor a, Tensor b, float c) -> Tensor")
    return importlib.import_module("deepinv")
