import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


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
