"""Defining a Struct again: in a notebook, or by reloading its module."""

import importlib
import sys
import types

import pytest
from support.programs import EMULATOR

CELL = """
import vmarena as va

class Tree(va.Struct):
    leaf: "Leaf | None" = None
    leaves: "va.Dict[str, va.List[Leaf]]" = va.field(default_factory=dict)

class Oak(Tree):
    pass

class Leaf(va.Struct):
    tree: "va.Weak[Tree]" = None
"""
USE = """
oak = arena.new(Oak, leaf=arena.new(Leaf, tree=arena.new(Tree)))
oak.leaves["all"] = arena.list(Leaf, [oak.leaf])
assert type(oak.leaves["all"][0]) is Leaf
"""


@pytest.fixture
def names(monkeypatch, arena):
    module = types.ModuleType("notebook")
    monkeypatch.setitem(sys.modules, "notebook", module)
    module.arena = arena
    return vars(module)


@pytest.mark.parametrize("is_used", [False, True])
@pytest.mark.parametrize("code", [CELL, compile(CELL, "cell", "exec")], ids=["text", "same code"])
def test_a_cell_may_be_run_again(names, code, is_used):
    runs = []
    for _ in range(3):
        exec(code, names)
        exec(USE * is_used, names)
        runs.append(dict(names))
    for earlier in runs:
        exec(USE, earlier)


def test_a_forward_reference_may_be_added_to_a_class_that_exists(names):
    exec("import vmarena as va\nclass Tree(va.Struct): pass\nclass Leaf(va.Struct): pass", names)
    exec(CELL, names)
    exec(USE, names)


def test_a_class_that_has_just_been_defined_keeps_its_meaning(names):
    source = """
import vmarena as va
pairs = []
for _ in range(3):
    class Leaf(va.Struct): pass
    class Tree(va.Struct):
        leaf: "Leaf"
    pairs.append((Tree, Leaf))
"""
    exec(source, names)
    for tree, leaf in names["pairs"]:
        assert type(names["arena"].new(tree, names["arena"].new(leaf)).leaf) is leaf


def test_a_class_in_use_keeps_the_old_one_and_the_error_says_so(names):
    exec(CELL + USE + "class Leaf(va.Struct): pass", names)
    with pytest.raises(TypeError, match=r"not Leaf, which is another type .* defined again"):
        exec("oak.leaf = arena.new(Leaf)", names)


def test_a_module_may_be_reloaded(arena, tmp_path, monkeypatch):
    (tmp_path / "forest.py").write_text(CELL)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("forest")
    for _ in range(3):
        exec(USE, {**vars(importlib.reload(module)), "arena": arena})
    del sys.modules["forest"]


@pytest.mark.skipif(bool(EMULATOR), reason="a kernel is too slow to start")
def test_a_cell_may_be_run_again_in_a_real_kernel(tmp_path, monkeypatch):
    pytest.importorskip("ipykernel")
    from jupyter_client.manager import run_kernel

    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    cells = [CELL, "arena = va.Arena()", USE, CELL, CELL, USE, CELL + USE, "oak, oak.leaves"]
    with run_kernel(cwd=tmp_path) as client:
        for cell in cells:
            messages = []
            reply = client.execute_interactive(cell, timeout=60, output_hook=messages.append)
            assert reply["content"]["status"] == "ok", reply["content"]
    shown = [it["content"]["data"] for it in messages if it["msg_type"] == "execute_result"]
    assert shown[0]["text/plain"].startswith("(Oak(leaf=Leaf(tree=")
