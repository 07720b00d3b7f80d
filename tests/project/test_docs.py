import inspect
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from skimage import data, io, restoration

import nlm_gpu
from benchmarks import demo, gpu
from docs.examples import examples_in
from nlm_gpu import opencv
from nlm_gpu._filter.presets import PRESETS
from tests.images import psnr

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
# `make docs` runs and scores the gallery, which requires torch.
WITH_EXAMPLES = [page for page in PAGES if examples_in(page) and page.stem != "gallery"]


def error(result, truth):
    return np.sqrt(np.mean((np.asarray(result, float) - truth) ** 2))


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_come_nearer_to_the_truth(page):
    """Where an example names no truth, its scene is flat."""
    names, scored = {}, 0
    for example in examples_in(page):
        exec(example, names)
        if "clean" in names:
            truth, scored = names.get("truth", np.mean(names["noisy"])), scored + 1
            assert error(names.pop("clean"), truth) < 0.65 * error(names["noisy"], truth), example
    assert scored


def anchors_in(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    headings = re.findall(r"^#+ (.*)", text, re.M)
    return {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists() or file.startswith("pictures/"), file  # `make docs` draws those.
        assert not anchor or anchor in anchors_in(target), (file, anchor)


def test_the_reference_has_every_name_and_every_preset():
    listed = re.findall(r":: nlm_gpu\.([\w.]+)", (ROOT / "docs/reference.md").read_text())
    in_modules = [f"papers.{name}" for name in nlm_gpu.papers.__all__]
    in_modules += [f"opencv.{name}" for name in opencv.__all__ if name.startswith("fast")]
    assert sorted(listed) == sorted(
        [*nlm_gpu.__all__, *in_modules, "torch.Denoise", "xarray.Accessor"]
    )
    assert all(f'"{name}"' in inspect.getdoc(nlm_gpu.denoise) for name in PRESETS)


def test_the_demo_writes_before_and_after(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["demo", str(tmp_path / "demo.png")])
    demo.main()
    before, after = np.hsplit(io.imread(tmp_path / "demo.png"), 2)
    np.testing.assert_array_equal(io.imread(tmp_path / "noisy.png"), before)
    assert psnr(after, data.astronaut()) > psnr(before, data.astronaut()) + 6


def test_the_gpu_benchmark_checks_and_reports(cupy, capsys):
    gpu.report_gpu(rounds=1, shape=(5, 6))
    *_, grey, colour, peer = capsys.readouterr().out.splitlines()
    assert (len(grey.split()), len(colour.split())) == (7, 7)
    assert peer.startswith("Not installed: cuCIM")


def test_the_gpu_benchmark_races_cucim_where_it_is_installed(cupy, capsys, monkeypatch):
    def denoise_nl_means(image, *arguments, **options):
        return cupy.asarray(restoration.denoise_nl_means(image.get(), *arguments, **options))

    module = SimpleNamespace(denoise_nl_means=denoise_nl_means)
    monkeypatch.setitem(sys.modules, "cucim", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "cucim.skimage", SimpleNamespace(restoration=module))
    monkeypatch.setitem(sys.modules, "cucim.skimage.restoration", module)
    gpu.report_gpu(rounds=1, shape=(5, 6))
    assert "times our time on the device" in capsys.readouterr().out
