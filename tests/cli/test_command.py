import re

import faiss
import numpy as np
import pytest
from PIL import Image

from nlm_gpu import Poisson, denoise
from nlm_gpu._cli import doctor, main
from nlm_gpu._cli.arguments import build_parser
from nlm_gpu._filter.presets import PRESETS
from tests.command import refusal
from tests.conftest import cupy_replaced_by
from tests.images import add_noise, photograph, psnr


@pytest.fixture(autouse=True)
def noisy_file(folder):
    noisy = add_noise(photograph(colour=True), 15)
    Image.fromarray(np.clip(noisy, 0, 255).round().astype(np.uint8)).save("in.png")


@pytest.mark.parametrize("name", ["out.png", "out.JPG", "ünï code.tiff"])
def test_denoise_cleans_and_says_how(name, capsys):
    assert main(["denoise", "in.png", name, "--backend", "cpu"]) == 0
    clean = photograph(colour=True)
    with Image.open(name) as result, Image.open("in.png") as noisy:
        assert psnr(result, clean) > psnr(noisy, clean) + 6
    said = capsys.readouterr().out
    assert said.endswith("(estimated), method refined, backend cpu\n")
    assert float(said.split("sigma ")[1].split()[0]) == pytest.approx(15, rel=0.1)


def test_estimate_prints_a_number_for_each_channel(capsys):
    assert main(["estimate", "in.png"]) == 0
    sigmas = [float(sigma) for sigma in capsys.readouterr().out.split(",")]
    assert sigmas == pytest.approx([15] * 3, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.png out.png", "absent.png: No such file"),
        ("in.png out.xyz", "out.xyz from its name"),
        ("in.png nowhere/out.png", "nowhere is not a writable folder"),
        ("in.png in.png", "--overwrite"),
        ("in.png out.png --sigma -3", "-3"),
        ("in.png out.png --sigma much", "much"),
        ("in.png out.png --sigma 1,2", "3 channels"),
        ("in.png out.png --gain 2", "--noise poisson"),
        ("in.png out.png --preview out.png", "its own name"),
        ("in.png out.png --channel-axis 0", "leave out --channel-axis"),
        ("in.png out.png --method magic", "patchwise"),
        ("in.png out.png --backend cuda", "CuPy is not installed"),
    ],
)
def test_an_error_is_one_line_and_leaves_no_file(arguments, message, capsys):
    with cupy_replaced_by(None):
        assert message in refusal(arguments, capsys)


MASK = np.tri(128, dtype=bool)
LEVELS = np.where(MASK, 5.0, 20.0)


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ("--sigma 5,10,20", {"sigma": [5, 10, 20]}),
        ("--sigma levels.npy", {"sigma": LEVELS}),
        ("--mask mask.png", {"mask": MASK}),
        ("--noise rician", {"noise": "rician"}),
        ("--noise poisson --gain 2 --offset -5", {"noise": Poisson(gain=2, offset=-5)}),
        ("--method cluster --seed 4 --strength 2", {"method": "cluster", "seed": 4, "strength": 2}),
    ],
)
def test_options_reach_the_filter(arguments, options):
    np.save("levels.npy", LEVELS)
    Image.fromarray(MASK).save("mask.png")
    assert main(["denoise", "in.png", "out.npy", *arguments.split()]) == 0
    with Image.open("in.png") as noisy:
        np.testing.assert_array_equal(np.load("out.npy"), denoise(noisy, **options))


def test_the_preview_shows_input_result_and_noise():
    assert main(["denoise", "in.png", "out.png", "--preview", "look.png"]) == 0
    with (
        Image.open("in.png") as noisy,
        Image.open("out.png") as clean,
        Image.open("look.png") as look,
    ):
        left, middle, right = np.hsplit(np.asarray(look, float), 3)
        np.testing.assert_array_equal([left, middle], [np.asarray(noisy), np.asarray(clean)])
    assert np.corrcoef(right.ravel(), (left - middle).ravel())[0, 1] > 0.99


def test_overwrite_replaces(folder):
    (folder / "out.png").write_text("old")
    assert main(["denoise", "in.png", "out.png", "--overwrite"]) == 0
    assert (folder / "out.png").read_bytes().startswith(b"\x89PNG")


def test_help_explains_every_method_and_its_examples_parse():
    parser = build_parser()
    (commands,) = (action for action in parser._actions if action.dest == "command")
    methods, examples = commands.choices["denoise"].epilog.split("examples:\n")
    assert set(PRESETS) <= set(re.findall(r"[\w-]+", methods))
    assert all(parser.parse_args(line.split()[1:]).run for line in examples.splitlines())


@pytest.fixture
def quick_doctor(monkeypatch):
    checks = {name: check for name, check in doctor.all_checks().items() if name == "correlate"}
    monkeypatch.setattr(doctor, "all_checks", lambda: checks)
    monkeypatch.setattr(doctor, "_TIMED_SHAPE", (9, 12))


def test_doctor_checks_and_times(quick_doctor, fast_backend, capsys):
    assert main(["doctor", "--backend", fast_backend]) == 0
    said = capsys.readouterr().out
    assert all(words in said for words in ("correlate", "All checks passed"))
    table = said.split("\n\n")[-1].splitlines()
    assert table[0] == f"|  | {fast_backend} |"
    rows = dict(row.strip("| ").split(" | ") for row in table[2:])
    assert rows["Passed"] == "correlate"
    parts = r" \(host -?[\d.]+, kernels [\d.]+\)" if fast_backend == "cuda" else ""
    for preset in PRESETS:
        assert re.match(rf"[\d.]+ ms{parts}", rows[f"{preset}, 9x12 grey"])
    assert re.search(r"nlm-gpu \S+, Python 3.*numpy \d", said)
    assert re.search(r"cuML +- +not used: .*kmeans='builtin'", said)
    has_gpu_build = fast_backend == "cuda" and hasattr(faiss, "StandardGpuResources")
    if has_gpu_build or fast_backend == "cpu":
        assert re.search(r"FAISS +ok +used", said)
        assert re.search(r"\| FAISS \|.* ms with it, .* ms with our kernel", said)
    else:
        assert re.search(r"FAISS +- +not used", said)
    assert re.search(f"jet-knn, .* ms.*, {'with' if has_gpu_build else 'without'} FAISS", said)


@pytest.mark.parametrize(
    ("method", "words"), [("jet-knn", "without FAISS"), ("tree", "without cuML")]
)
def test_the_command_says_which_libraries_were_used(method, words, capsys):
    assert main(["denoise", "in.png", "out.png", "--backend", "cpu", "--method", method]) == 0
    assert capsys.readouterr().out.endswith(f"backend cpu, {words}\n")


@pytest.mark.parametrize("wrong", [1.001, np.nan])
def test_doctor_finds_a_wrong_kernel(wrong, quick_doctor, cupy, monkeypatch, capsys):
    from nlm_gpu._backends.cuda import CudaBackend

    right = CudaBackend.correlate
    monkeypatch.setattr(CudaBackend, "correlate", lambda _, *given: right(*given) * wrong)
    assert main(["doctor", "--backend", "cuda"]) == 1
    assert "FAILED" in capsys.readouterr().out


@pytest.mark.parametrize("gpu_present", [False, True])
def test_doctor_fails_only_if_a_gpu_goes_unused(gpu_present, quick_doctor, monkeypatch, capsys):
    monkeypatch.setattr(doctor, "gpu_is_present", lambda: gpu_present)
    with cupy_replaced_by(None):
        assert main(["doctor"]) == gpu_present
    assert "CuPy is not installed" in capsys.readouterr().out
