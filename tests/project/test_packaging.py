import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nlm_gpu

ROOT = Path(__file__).parents[2]


def test_the_wheel_is_pure_and_finds_its_kernels(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("nlm_gpu-*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    package = tmp_path / "site" / "nlm_gpu"
    assert (package / "py.typed").exists()
    assert sorted(os.listdir(package / "kernels")) == sorted(os.listdir(ROOT / "kernels"))

    script = (
        "import sys; from tests import strict_cupy; sys.modules['cupy'] = strict_cupy.cupy\n"
        "import nlm_gpu; nlm_gpu.denoise([[1, 2], [3, 4]], 1, backend='cuda')\n"
        "print(nlm_gpu.__file__)"
    )
    search_path = {"PYTHONPATH": os.pathsep.join([str(package.parent), str(ROOT)])}
    used = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | search_path, text=True
    )
    assert Path(used.strip()).parent == package


def test_compiled_code_is_announced_and_kept_outside_the_package(tmp_path):
    """A file in place of a folder is unwritable even to root."""
    package = shutil.copytree(
        ROOT / "nlm_gpu", tmp_path / "nlm_gpu", ignore=lambda *_: ["__pycache__"]
    )
    (tmp_path / "no home").touch()
    script = (
        "import numpy as np; from nlm_gpu._backends.cpu import CpuBackend\n"
        "print(CpuBackend().correlate(np.eye(2, dtype='f4')[None, None], {3: [1, 2, 4]}).ravel())"
    )

    def said(home):
        settings = {
            "HOME": str(tmp_path / home),
            "XDG_CACHE_HOME": str(tmp_path / home),
            "NUMBA_CACHE_DIR": "",
        }
        done = subprocess.run(
            [sys.executable, "-c", script],
            cwd=tmp_path,
            env=os.environ | settings,
            capture_output=True,
            text=True,
        )
        assert done.stdout == "[2. 5. 5. 2.]\n"
        return done.stderr

    assert "set NUMBA_CACHE_DIR" in said("no home")
    assert said("home").count("compiling") == 1
    assert said("home") == ""
    assert not list(package.rglob("*.nb?"))


def test_the_citation_has_the_version():
    assert f"\nversion: {nlm_gpu.__version__}\n" in (ROOT / "CITATION.cff").read_text()
