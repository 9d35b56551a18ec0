"""A million live objects with an int and two references, and single operations beside them: on
Structs and arrays, or on classes with __slots__ and lists."""

import gc
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from figures import parse_heap_and_scale, print_figures, resident_bytes, time_statement

import vmarena as va

LIVE_OBJECTS = 1_000_000
REPETITIONS = 1_000_000
# Python shares the objects for small ints, which would hide what a field costs.
FIRST_VALUE = 1000
NAME = "a short name"


class Node(va.Struct):
    value: int = 0
    left: "Node | None" = None
    right: "Node | None" = None


class SlotsNode:
    __slots__ = ("left", "right", "value")

    def __init__(self, value=0, left=None, right=None):
        self.value = value
        self.left = left
        self.right = right


class Named(va.Struct):
    name: str


class SlotsNamed:
    __slots__ = ("name",)

    def __init__(self, name: str) -> None:
        self.name = name


def make_tree(make, first, count):
    if count == 0:
        return None
    left_count = count // 2
    left = make_tree(make, first + 1, left_count)
    right = make_tree(make, first + 1 + left_count, count - 1 - left_count)
    return make(value=first, left=left, right=right)


def sum_tree(node):
    return 0 if node is None else node.value + sum_tree(node.left) + 2 * sum_tree(node.right)


def hold_every_node(root: Any, count: int) -> float:
    """The bytes that each reference from Python adds, beside its place in a list."""
    held, before, filled = [root] * count, resident_bytes(), 1
    for node in held:
        for child in (node.left, node.right):
            if child is not None:
                held[filled] = child
                filled += 1
    return (resident_bytes() - before) / count


def measure(scale: float, collect: Callable[[], object], arena: va.Arena | None = None) -> None:
    make = partial(arena.new, Node) if arena else SlotsNode
    count, resident_before = max(7, int(LIVE_OBJECTS * scale)), resident_bytes()
    started = time.perf_counter()
    root = make_tree(make, FIRST_VALUE, count)
    figures = {"seconds": time.perf_counter() - started}
    collect()
    figures["memory"] = resident_bytes() - resident_before
    figures["collect"] = time_statement("collect()", 1, {"collect": collect})
    figures["handle"] = hold_every_node(root, count) if arena else figures["memory"] / count

    # No handle to root.right is held, so each read has to make one, as in a traversal.
    names = {"root": root, "child": root.left, "arena": arena, "Node": Node, "SlotsNode": SlotsNode}
    numbers, nodes = list(range(FIRST_VALUE, FIRST_VALUE + 10)), [root.left.left, root.left.right]
    names["named"] = arena.new(Named, name=NAME) if arena else SlotsNamed(NAME)
    names["numbers"] = arena.array(int, numbers) if arena else numbers
    names["nodes"] = arena.array(Node, nodes) if arena else nodes
    fields = f"value={FIRST_VALUE}, left=root, right=child"
    statements = {
        "make": f"arena.new(Node, {fields})" if arena else f"SlotsNode({fields})",
        "read_number": "root.value",
        "write_number": f"root.value = {FIRST_VALUE}",
        "read_reference": "root.right",
        "write_reference": "root.left = child",
        "read_str": "named.name",
        "read_number_item": "numbers[5]",
        "read_reference_item": "nodes[1]",
    }
    for name, statement in statements.items():
        figures[name] = time_statement(statement, max(1, int(REPETITIONS * scale)), names)
    read = len(names["named"].name) + names["numbers"][5] + names["nodes"][1].value
    print_figures(sum_tree(root) + read, **figures)


def main() -> None:
    heap, scale = parse_heap_and_scale(__doc__)
    if heap == "python":
        measure(scale, gc.collect)
        return
    with va.Arena() as arena:

        def collect() -> None:
            arena.collect()
            arena.release()

        measure(scale, collect, arena)


if __name__ == "__main__":
    main()
