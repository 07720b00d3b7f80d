"""The layout that docs/architecture.md describes. `make lint` checks its layers."""

import ast
import graphlib
import tomllib
from pathlib import Path

import nlm_gpu

PACKAGE = Path(nlm_gpu.__file__).parent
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
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())
    (contract,) = project["tool"]["importlinter"]["contracts"]
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(contract["layers"])


def test_imports_make_no_circle():
    graph = {module: set(imported_by(module)) for module in MODULES}
    assert sum(map(len, graph.values())) > len(MODULES)
    graphlib.TopologicalSorter(graph).prepare()


def test_every_module_and_class_says_what_it_is_for():
    classes = [
        node
        for tree in MODULES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    ]
    assert [name for name, tree in MODULES.items() if not ast.get_docstring(tree)] == []
    assert [node.name for node in classes if not ast.get_docstring(node)] == []
