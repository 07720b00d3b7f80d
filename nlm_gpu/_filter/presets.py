"""Defines the named methods. Each makes a `Filter` from what is known about the image."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import cast

from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._filter import Filter
from nlm_gpu._filter.default import NOISE_STEPS, before_refinement, patchwise
from nlm_gpu._filter.features.canonical_patch import CanonicalPatch
from nlm_gpu._filter.features.jet import Jet
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.part import Features, PresetName, Search, Solver, Subject
from nlm_gpu._filter.search.cluster_sample import ClusterSample
from nlm_gpu._filter.search.cluster_tree import ClusterTree
from nlm_gpu._filter.search.nearest import Nearest
from nlm_gpu._filter.search.window import Window
from nlm_gpu._filter.solvers.average import Average
from nlm_gpu._filter.solvers.collaborative import Collaborative
from nlm_gpu._filter.solvers.iterated import Iterated
from nlm_gpu._filter.solvers.refined import Refined
from nlm_gpu._filter.solvers.shrinkage import pyramid_for

_PLAIN_AVERAGE = Average(plateau=0, own_weight="best")


def _refined(subject: Subject) -> Filter:
    if not pyramid_for(subject.geometry, 0).levels:
        return patchwise(subject)
    return _with_refinement(before_refinement(subject))


def _best(subject: Subject) -> Filter:
    if subject.is_volume or subject.geometry.kind == "video":
        return _with_refinement(_collaborative(subject))
    # Overlapping patches share correlated noise, and a second pass would take it for the picture.
    if subject.is_correlated:
        solver = Collaborative(group=80 if subject.is_grey else 48)
        return Filter(Patch(7), Window(39), Refined(solver))
    size, window, group = (7, 35, 32) if subject.is_grey else (5, 31, 28)
    size += 2 * (subject.sigma >= NOISE_STEPS[2] * subject.span)
    solver = Collaborative(group=group, step=min(size, 7), passes=2)
    return Filter(Patch(size), Window(window), Refined(solver))


def _with_refinement(method: Filter) -> Filter:
    return _refined_parts(method.features, method.search, method.solver)._with_h(method.h)


@functools.lru_cache(maxsize=32)
def _refined_parts(features: Features, search: Search, solver: Solver) -> Filter:
    return Filter(features, search, Refined(solver))


def _collaborative(subject: Subject) -> Filter:
    if subject.is_volume:
        return Filter(Patch(5), Window(15), Collaborative())
    if subject.geometry.kind == "video":
        return Filter(Patch(9), Window(15), Collaborative(group=64, step=7))
    size, group = (9, 64) if subject.sigma >= NOISE_STEPS[2] * subject.span else (7, 48)
    # Overlapping patches share correlated noise, so it takes more of them to average that out.
    group = 80 if subject.is_correlated else group
    return Filter(Patch(size), Window(39), Collaborative(group=group, step=7))


def _brox_patch(subject: Subject, smoothing: float = 0.0) -> Patch:
    """In a volume, about as many taps as in 2-D."""
    if subject.is_volume:
        return Patch(3, smoothing=smoothing)
    return Patch(9, rho=2, smoothing=smoothing)


def _brox_window(subject: Subject) -> Window:
    return Window(7 if subject.is_volume else 21)


def _classic(subject: Subject) -> Filter:
    patch = _brox_patch(subject)
    return Filter(patch, _brox_window(subject), _PLAIN_AVERAGE, h=subject.h_for(patch, 0.78))


def _iterated(subject: Subject) -> Filter:
    return Filter(_brox_patch(subject), _brox_window(subject), Iterated(iterations=7, step=0.3))


def _tree(subject: Subject) -> Filter:
    patch = _brox_patch(subject, smoothing=0.45)
    return Filter(patch, ClusterTree(min_leaf=200), _PLAIN_AVERAGE, h=subject.h_for(patch, 0.85))


def _iterated_tree(subject: Subject) -> Filter:
    patch = _brox_patch(subject)
    # Little locality: the point is to gather a texture from wherever it occurs.
    tree = ClusterTree(locality=min(subject.sigma / 60, 1e150) ** 2)
    return Filter(patch, tree, Iterated(iterations=8, step=0.4), h=subject.h_for(patch, 0.45))


def _cluster(subject: Subject) -> Filter:
    patch = Patch(3 if subject.is_volume else 5, smoothing=0.45)
    search = ClusterSample(window=7 if subject.is_volume else 15)
    return Filter(patch, search, Average(plateau=0, own_weight=1), h=subject.h_for(patch, 1.0))


def _jet(subject: Subject) -> Filter:
    jet, window = Jet(scales=1.1), Window(7 if subject.is_volume else 13)
    return Filter(jet, window, Average(plateau=0), h=subject.h_for(jet, _jet_h(2.0, subject)))


def _jet_knn(subject: Subject) -> Filter:
    h = subject.h_for(Jet(), _jet_h(1.7, subject))
    return Filter(Jet(), Nearest(50), Average(plateau=0), h=h)


def _jet_h(share: float, subject: Subject) -> float:
    """Several channels tell look-alikes apart more surely, and want a sharper weight."""
    return share if subject.is_grey else 0.8 * share


def _similarity(subject: Subject) -> Filter:
    patch = CanonicalPatch()
    if subject.is_grey:
        solver = Average(plateau=0, own_weight=0.3)
        return Filter(patch, Nearest(100), solver, h=subject.h_for(patch, 1.12))
    # A colour has few look-alikes far away, so those nearby are added.
    search, solver = Nearest(40, window=17), Average(plateau=0, own_weight=0.05)
    return Filter(patch, search, solver, h=subject.h_for(patch, 0.9))


PRESETS: dict[PresetName, Callable[[Subject], Filter]] = {
    "refined": _refined,
    "best": _best,
    "patchwise": patchwise,
    "classic": _classic,
    "iterated": _iterated,
    "tree": _tree,
    "iterated-tree": _iterated_tree,
    "cluster": _cluster,
    "jet": _jet,
    "jet-knn": _jet_knn,
    "similarity": _similarity,
    "collaborative": _collaborative,
}
METHODS = ("auto", *PRESETS)


def automatic_method(has_sigma: bool) -> str:
    """With a sigma, every release gives the same result."""
    return "patchwise" if has_sigma else "refined"


def choose_filter(method: str | Filter, subject: Subject) -> Filter:
    if isinstance(method, str):
        chosen = PRESETS[cast(PresetName, method)](subject)
    else:
        chosen = _with_pilot(method, subject)
    chosen._check_image(subject.geometry)
    return chosen


def _with_pilot(method: Filter, subject: Subject) -> Filter:
    """Return the filter with a pilot that is given by name chosen too."""
    solver = method.solver
    inner = solver.solver if isinstance(solver, Refined) else solver
    if not isinstance(inner, Collaborative) or inner.pilot is None:
        return method
    inner = replace(inner, pilot=choose_filter(inner.pilot, subject))
    return replace(method, solver=Refined(inner) if isinstance(solver, Refined) else inner)


def possible_filters(method: str | Filter, geometry: Geometry) -> list[Filter]:
    """All that `choose_filter` may give for such an image, but for their h."""
    return [
        choose_filter(method, Subject(geometry, sigma, 1.0, is_grey, is_for_all=is_for_all))
        for sigma in (NOISE_STEPS[0] / 2, *NOISE_STEPS)
        for is_grey in {True, geometry.channels == 1}
        for is_for_all in {True, geometry.channels == 1}
    ]
