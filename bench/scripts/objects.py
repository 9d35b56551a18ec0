"""A million live objects with an int and two references: Structs, or a class with __slots__."""

import gc
import time
import timeit
from functools import partial
from statistics import median

import psutil
from figures import parse_heap_and_scale, print_figures

import vmarena as va

LIVE_OBJECTS = 1_000_000
REPETITIONS = 200_000
SAMPLES = 5
# Python shares the objects for small ints, which would hide what a field costs.
FIRST_VALUE = 1000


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


def make_tree(make, first, count):
    if count == 0:
        return None
    left_count = count // 2
    left = make_tree(make, first + 1, left_count)
    right = make_tree(make, first + 1 + left_count, count - 1 - left_count)
    return make(value=first, left=left, right=right)


def sum_tree(node):
    return 0 if node is None else node.value + sum_tree(node.left) + 2 * sum_tree(node.right)


def time_statement(statement, repetitions, names):
    """Seconds for one execution as timeit gives them, but with Python's collector left on."""
    local_names = "".join(f"{name} = names[{name!r}]\n" for name in names)
    timer = timeit.Timer(statement, f"{local_names}gc.enable()", globals={"names": names, "gc": gc})
    return median(timer.repeat(SAMPLES, repetitions)) / repetitions


def measure(scale, make, make_statement, collect, arena=None):
    process = psutil.Process()
    resident_before = process.memory_info().rss
    started = time.perf_counter()
    root = make_tree(make, FIRST_VALUE, max(7, int(LIVE_OBJECTS * scale)))
    figures = {"seconds": time.perf_counter() - started}
    collect()
    figures["memory"] = process.memory_info().rss - resident_before
    figures["collect"] = time_statement("collect()", 1, {"collect": collect})

    # No handle to root.right is held, so each read has to make one, as in a traversal.
    names = {"root": root, "child": root.left, "arena": arena, "Node": Node, "SlotsNode": SlotsNode}
    statements = {
        "make": make_statement,
        "read_scalar": "root.value",
        "read_reference": "root.right",
        "write_reference": "root.left = child",
    }
    for name, statement in statements.items():
        figures[name] = time_statement(statement, max(1, int(REPETITIONS * scale)), names)
    print_figures(sum_tree(root), **figures)


def main():
    heap, scale = parse_heap_and_scale(__doc__)
    fields = f"value={FIRST_VALUE}, left=root, right=child"
    if heap == "python":
        measure(scale, SlotsNode, f"SlotsNode({fields})", gc.collect)
        return
    with va.Arena() as arena:

        def collect():
            arena.collect()
            arena.release()

        measure(scale, partial(arena.new, Node), f"arena.new(Node, {fields})", collect, arena)


if __name__ == "__main__":
    main()
