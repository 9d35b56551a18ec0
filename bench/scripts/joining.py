"""Times calls/joining.c: an extension's call on Structs, or on a reference-counted type."""

import importlib
import sys
import tempfile
from pathlib import Path
from types import ModuleType

from building import build_extension
from figures import parse_heap_and_scale, print_figures, time_statement

import vmarena as va

SOURCE = Path(__file__).resolve().parents[1] / "calls" / "joining.c"
CALLS = 1_000_000


class Node(va.Struct):
    value: int = 0
    left: "Node | None" = None
    right: "Node | None" = None


def build(folder: Path) -> ModuleType:
    (folder / "nodes.h").write_text(va.c_header(Node))
    build_extension(SOURCE, "_joining", folder)
    sys.path.insert(0, str(folder))
    return importlib.import_module("_joining")


def main() -> None:
    heap, scale = parse_heap_and_scale(__doc__)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        extension = build(Path(folder))
    if heap == "python":
        join = extension.join_counted
        left, right = join(None, None), join(None, None)
    else:
        arena, join = va.Arena(), extension.join
        extension.bind(arena, Node)
        left, right = arena.new(Node), arena.new(Node)
    left.value, right.value = 0x10, 0x2
    names = {"join": join, "left": left, "right": right}
    seconds = time_statement("join(left, right)", max(1, int(CALLS * scale)), names)
    parent = join(join(left, right), right)
    checksum = parent.left.left.value + 0x100 * parent.right.value + parent.value
    print_figures(checksum, seconds=seconds)


if __name__ == "__main__":
    main()
