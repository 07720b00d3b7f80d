"""Each error names the value and the remedy."""

import numpy as np
import pytest

from nlm_gpu import Average, ClusterTree, Filter, Iterated, Patch, Window, denoise, estimate_sigma

IMAGE = np.zeros((8, 8))


@pytest.mark.parametrize("function", [denoise, estimate_sigma])
@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.zeros((0, 5)), r"empty.*\(0, 5\).*at least one pixel"),
        (np.zeros(9), r"\(9,\).*pass an image or a volume"),
        (np.zeros((5,) * 4), r"\(5, 5, 5, 5\).*batch_axes=0.*5 separate volumes"),
        (np.zeros((3, 9, 9)), r"\(3, 9, 9\).*channel_axis=0.*channel_axis=None"),
        (IMAGE.astype(bool), "bool.*astype"),
        (np.ma.masked_array(IMAGE), "masked.*filled"),
        ("photo.png", "read it first"),
    ],
)
def test_bad_images(function, image, message):
    with pytest.raises((TypeError, ValueError), match=message):
        function(image)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": -1}, "sigma.*-1.*image's units"),
        ({"sigma": float("nan")}, "sigma.*nan"),
        ({"sigma": "5"}, "sigma must be a number.*'5'"),
        ({"sigma": [1, 2]}, r"shape \(2,\).*1 channels.*\(8, 8\)"),
        ({"sigma": -np.eye(8)}, "sigma in a map.*-1"),
        ({"sigma": np.eye(8), "method": Filter(h=1)}, "sigma map.*leave out"),
        ({"sigma": np.eye(8), "noise": "poisson"}, "read noise.*not a map"),
        ({"mask": np.ones((8, 9), bool)}, r"\(8, 9\).*\(8, 8\)"),
        ({"noise": "salt"}, "'salt'.*gaussian, poisson, rician, speckle"),
        ({"strength": -2}, "strength.*-2.*1 is the default"),
        ({"method": "finest"}, "'finest'.*patchwise, classic"),
        ({"method": Patch()}, "Patch.*patchwise"),
        ({"backend": "gpu"}, "'gpu'.*auto, cuda, cpu, numpy"),
        ({"channel_axis": 2}, "channel_axis=2.*-2 to 1"),
        ({"channel_axis": "last"}, "'last'.*None for grey"),
        ({"channel_axis": 0}, "has 1.*channel_axis=None"),
        ({"threads": 0}, "threads.*0.*from 1"),
        ({"memory": "lots"}, "'lots'.*'2GB'"),
        ({"memory": -1}, "-1.*bytes"),
        ({"out": np.zeros((8, 9))}, r"\(8, 9\).*\(8, 8\)"),
        ({"out": np.zeros((8, 8), "f4")}, "float32.*float64"),
        ({"out": IMAGE[::-1]}, "shares.*separate"),
        ({"out": IMAGE.tolist()}, "list.*writable"),
        ({"out": np.broadcast_to(0.0, (8, 8))}, "writable"),
        ({"progress": "yes"}, "'yes'.*True"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        denoise(IMAGE, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Patch(size=6), "6; use 5 or 7"),
        (lambda: Patch(size=7.0), "whole number.*7.0"),
        (lambda: Patch(size=-3), "-3.*from 1 to 51"),
        (lambda: Patch(rho=0), "positive.*0.*None for a box"),
        (lambda: Window(size=20), "20; use 19 or 21"),
        (lambda: Window(size=10**6 + 1), "1000001.*to 2049"),
        (lambda: Average(own_weight="max"), "'max'.*'best'"),
        (lambda: Window(step=2), "step.*2; use 1 or 3"),
        (lambda: Window(step=3, rho=2), "step=3.*leave out rho"),
        (lambda: ClusterTree(block=21), "even.*21; use 22"),
        (lambda: ClusterTree(min_leaf=50, max_leaf=60), "max_leaf.*60.*from 100"),
        (lambda: ClusterTree(overlap=-1), "overlap.*-1"),
        (lambda: ClusterTree(kmeans="fast"), "'fast'.*auto, cuml, builtin"),
        (lambda: Iterated(step=1.5), "at most 1, got 1.5; try 0.2"),
        (lambda: Iterated(watch=3), "watch.*3.*function"),
        (lambda: Filter(h=0), "h must.*0.*sigma"),
        (lambda: Filter(Window(), Patch()), "Window.*features.*Patch"),
        (lambda: Filter(Patch(3), Window(), Average(spread=5)), "spread=5.*3 or less"),
        (lambda: denoise(np.ones((8, 8, 2)), method=Filter(Patch(chroma=0.5))), "2 channels"),
    ],
)
def test_bad_parts(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_a_result_beyond_the_free_memory_is_refused(monkeypatch):
    monkeypatch.setattr("nlm_gpu._support.memory.available_bytes", lambda: 2**30)
    with pytest.raises(MemoryError, match=r"1.0 GiB are free.*memory map"):
        denoise(np.broadcast_to(np.uint8(0), (50_000, 50_000)), 1)
