"""The layout that docs/architecture.md describes."""

import ast
import graphlib
from pathlib import Path

import nlm_gpu

PACKAGE = Path(nlm_gpu.__file__).parent
PAGE = (PACKAGE.parent / "docs" / "architecture.md").read_text()
FOLDERS = [
    "_cli",
    "_files",
    "_api",
    "_engine",
    "_noise",
    "_filter",
    "_backends",
    "_arrays",
    "_support",
]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}


def imported_by(module):
    """Also within functions, which would hide a circle from Python."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from {name if name in MODULES else node.module for name in inner} & MODULES.keys()
        elif isinstance(node, ast.Import):
            yield from {alias.name for alias in node.names} & MODULES.keys()


def test_the_root_holds_only_the_entrances():
    entrances = "__init__", "__main__", "_public", "papers"
    adapters = "napari", "opencv", "torch", "xarray"
    assert {path.stem for path in PACKAGE.glob("*.py")} == {*entrances, *adapters}
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(FOLDERS)


def test_imports_point_down_and_make_no_circle():
    graph = {module: set(imported_by(module)) for module in MODULES}
    graphlib.TopologicalSorter(graph).prepare()
    rank = {
        name: FOLDERS.index(folder)
        for name in MODULES
        for folder in FOLDERS
        if f"{name}.".startswith(f"nlm_gpu.{folder}.")
    }
    pairs = [(one, other) for one in rank for other in graph[one] & rank.keys()]
    assert len(pairs) > len(MODULES)
    assert [(one, other) for one, other in pairs if rank[one] > rank[other]] == []


def test_every_module_and_class_says_what_it_is_for():
    classes = [
        node
        for tree in MODULES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    ]
    assert [name for name, tree in MODULES.items() if not ast.get_docstring(tree)] == []
    assert [node.name for node in classes if not ast.get_docstring(node)] == []
