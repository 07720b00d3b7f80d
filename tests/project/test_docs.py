import re
from pathlib import Path

import numpy as np
import pytest
from skimage import data, io

from benchmarks import demo, gpu
from tests.images import psnr

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {page.name: re.findall(r"```python\n(.*?)```", page.read_text(), re.S) for page in PAGES}


@pytest.mark.parametrize("page", [name for name, examples in EXAMPLES.items() if examples])
def test_examples_remove_noise(page):
    names = {}
    for example in EXAMPLES[page]:
        exec(example, names)
        assert names["clean"].std() < names["noisy"].std()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text()):
        assert (page.parent / link).exists()


def test_the_demo_writes_before_and_after(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["demo", str(tmp_path / "demo.png")])
    demo.main()
    before, after = np.hsplit(io.imread(tmp_path / "demo.png"), 2)
    np.testing.assert_array_equal(io.imread(tmp_path / "noisy.png"), before)
    assert psnr(after, data.astronaut()) > psnr(before, data.astronaut()) + 6


def test_the_gpu_benchmark_checks_and_reports(cupy, capsys):
    gpu.report_gpu(rounds=1, shape=(5, 6))
    assert [len(line.split()) for line in capsys.readouterr().out.splitlines()[-2:]] == [7, 7]
