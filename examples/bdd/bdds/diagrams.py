"""Diagrams in an arena."""

import vmarena as va

from . import _combine
from .structs import Node, Tables

LAST = 2**32 - 1  # the constants come after every variable


class Diagrams:
    def __init__(self, arena: va.Arena) -> None:
        self.arena, self.tables = arena, arena.new(Tables)
        self.node, self.call = self.tables.nodes.intern, self.tables.calls.intern
        self.false, self.true = self.node(LAST), self.node(LAST - 1)
        results = self.results = self.tables.results
        # The cache is all that keeps most nodes alive, and it can always be worked out again.
        arena.on_low_memory(lambda excess: results.clear())

    def combine(self, decisive: Node, left: Node, right: Node) -> Node:
        """AND if `decisive` is false, and OR if it is true."""
        if decisive in (left, right):
            return decisive
        if left.low is None or left == right:
            return right
        if right.low is None:
            return left
        call = self.call(decisive, left, right)
        if (result := self.results.get(call)) is None:
            variable = min(left.variable, right.variable)
            lefts = (left.low, left.high) if left.variable == variable else (left, left)
            rights = (right.low, right.high) if right.variable == variable else (right, right)
            low = self.combine(decisive, lefts[0], rights[0])
            high = self.combine(decisive, lefts[1], rights[1])
            result = self.results[call] = low if low == high else self.node(variable, low, high)
        return result

    def new_counts(self) -> va.Dict[Node, int]:
        return self.arena.dict(Node, int)


class DiagramsInC(Diagrams):
    """Python still makes nodes and reads them, in the same tables."""

    def combine(self, decisive: Node, left: Node, right: Node) -> Node:
        return _combine.combine(self.arena, Tables, self.tables, decisive, left, right)
