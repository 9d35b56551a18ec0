"""Counting the ways to put N queens on a board. Each square is a variable."""

from typing import Any


def _only_queen_in_sight(diagrams: Any, size: int, row: int, column: int) -> Any:
    """There is a queen on this square, and none on any square that it attacks."""
    node = diagrams.true
    for square in reversed(range(size * size)):
        down, across = square // size - row, square % size - column
        if down == across == 0:
            node = diagrams.node(square, diagrams.false, node)
        elif down == 0 or across == 0 or abs(down) == abs(across):
            node = diagrams.node(square, node, diagrams.false)
    return node


def _count(node: Any, counts: Any) -> int:
    """A solution settles every variable, so each path to true is one."""
    if node not in counts:
        counts[node] = _count(node.low, counts) + _count(node.high, counts)
    return counts[node]


def solve(diagrams: Any, size: int) -> int:
    board = diagrams.true
    for row in range(size):
        anywhere = diagrams.false
        for column in range(size):
            here = _only_queen_in_sight(diagrams, size, row, column)
            anywhere = diagrams.combine(diagrams.true, anywhere, here)
        board = diagrams.combine(diagrams.false, board, anywhere)
    counts = diagrams.new_counts()
    counts[diagrams.false], counts[diagrams.true] = 0, 1
    return _count(board, counts)
