"""A Struct and some steps that tests of the Python interface share."""

import vmarena as va

KIB, MIB = 1 << 10, 1 << 20


class Node(va.Struct):
    value: int = 0
    next: "Node | None" = None
    name: str = ""
    parent: "va.Weak[Node]" = None
    payload: object = None


def collect(arena):
    arena.collect()
    arena.release()


def make_garbage(arena, size):
    for _ in range(size // (16 * KIB)):
        arena.array(va.u8, 16 * KIB - 16)


def chain(arena, count):
    """Nodes whose values go down from count - 1."""
    head = None
    for value in range(count):
        head = arena.new(Node, value=value, next=head)
    return head


def values(node):
    found = []
    while node:
        found.append(node.value)
        node = node.next
    return found
