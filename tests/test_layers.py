"""Imports follow the table of folders in docs/design.md."""

import ast
import graphlib
import importlib.util
import re

from support.programs import ROOT

PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "vmarena").rglob("*.py")
}
LAYERS = re.findall(r"^\| `vmarena/(\w+)", (ROOT / "docs" / "design.md").read_text(), re.MULTILINE)


def imports_of(module):
    path, found = PATHS[module], set()
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{source}.{alias.name}" for alias in node.names]
            found.update(name if name in PATHS else source for name in names)
    return found & PATHS.keys()


def layer_of(module):
    """None for the small modules beside the folders, which any layer may use."""
    part = [*module.split("."), None][1]
    return LAYERS.index(part) if part in LAYERS else None


def test_every_folder_is_in_the_table():
    assert {path.parent.name for path in PATHS.values()} - {"vmarena"} <= set(LAYERS)


def test_imports_point_down_and_make_no_cycle():
    graph = {module: imports_of(module) for module in PATHS}
    reached = {}
    for module in graphlib.TopologicalSorter(graph).static_order():
        reached[module] = graph[module].union(*(reached[other] for other in graph[module]))
    assert "vmarena.kernel.library" in reached["vmarena.arena"]
    layers = {module: layer_of(module) for module in PATHS if layer_of(module) is not None}
    upward = [
        (module, other)
        for module, layer in layers.items()
        for other in reached[module]
        if layers.get(other, layer) < layer
    ]
    assert not upward
