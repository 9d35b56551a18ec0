"""Includes and calls in native/ follow the table of folders in docs/design.md."""

import graphlib
import re

import pytest
from support.programs import ROOT

NATIVE = ROOT / "native"
LAYERS = re.findall(r"^\| `native/(\w+)/", (ROOT / "docs" / "design.md").read_text(), re.MULTILINE)
SOURCES = {
    path.relative_to(NATIVE).as_posix(): re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.DOTALL)
    for path in NATIVE.rglob("*.[ch]")
}


def module_of(name):
    """A file and its header are one module. So is each of the two lowest folders."""
    folder = name.partition("/")[0]
    return folder if folder in ("os", "include") else name[:-2]


def layer_of(module):
    """The small modules beside the folders lie just above the system."""
    folder = module.partition("/")[0]
    return LAYERS.index(folder) if folder in LAYERS else LAYERS.index("os") - 0.5


def exports_of(name):
    return re.findall(r"^(?!static|typedef)\w[\w *]*?(\w+)\([^;{]*\) \{", SOURCES[name], re.M)


def includes_of(name):
    for header in re.findall(r'^#include "(.+)"', SOURCES[name], re.MULTILINE):
        folders = (NATIVE / name).parent, NATIVE, NATIVE / "include"
        found = next(folder / header for folder in folders if (folder / header).exists())
        yield found.resolve().relative_to(NATIVE.resolve()).as_posix()


def calls_of(name):
    """Taking a function's address counts, and only declaring it does not."""
    bodies = re.sub(r"^\w[^;{}]*\);$", "", SOURCES[name], flags=re.MULTILINE)
    words = set(re.findall(r"(?<![.>\w])\w+", bodies))
    if module_of(name) == "include":
        return []  # clients link with nothing, so these can only call through the table
    return [other for other in SOURCES if words.intersection(EXPORTS[other])]


EXPORTS = {name: exports_of(name) for name in SOURCES}


def test_every_folder_is_in_the_table():
    assert {name.partition("/")[0] for name in SOURCES if "/" in name} == set(LAYERS)


@pytest.mark.parametrize("uses_of", [includes_of, calls_of])
def test_uses_point_down_and_make_no_cycle(uses_of):
    graph = {module_of(name): set() for name in SOURCES}
    for name in SOURCES:
        graph[module_of(name)] |= set(map(module_of, uses_of(name))) - {module_of(name)}
    assert "trace/major" in graph["control/pause"]
    graphlib.TopologicalSorter(graph).prepare()
    assert not [(a, b) for a in graph for b in graph[a] if layer_of(b) < layer_of(a)]


def test_each_file_declares_what_it_offers_in_its_own_header_or_in_a_seam():
    seams = "".join(text for name, text in SOURCES.items() if name.endswith("seam.h"))
    strays = [
        function
        for name, functions in EXPORTS.items()
        for function in functions
        if module_of(name) not in ("os", "include")
        and not re.search(rf"\b{function}\(", seams + SOURCES.get(name[:-1] + "h", ""))
    ]
    assert not strays


def test_each_field_of_a_block_is_changed_by_its_owner_alone():
    text = (NATIVE / "heap" / "block.h").read_text().partition("struct vm_block {")[2]
    before, *groups = re.split(r"/\* Owner: (.+?) \*/", text.partition("} vm_block;")[0])
    assert not before.strip()
    strays = []
    for owners, declarations in zip(groups[::2], groups[1::2], strict=True):
        fields = "|".join(re.findall(r"(\w+)[,;]", re.sub(r"/\*.*?\*/", "", declarations)))
        block = r"(?:block|blocks|first|last|home)(?:->|\[[^]]*\]\.)"
        change = re.compile(rf"{block}(?:{fields})(?: [-+|&^]?= |\+\+|--)")
        changers = {name for name, source in SOURCES.items() if change.search(source)}
        owned = {name for name in changers if name.startswith(tuple(owners.split(", ")))}
        assert owned, f"{owners} changes none of {fields}"
        strays += [(name, fields) for name in changers - owned]
    assert not strays
