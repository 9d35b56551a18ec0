"""vmarena demo"""

import argparse
import random

from .. import checks
from ..arena import Arena
from ..errors import CommitLimitError
from ..objects.arrays import Array
from ..objects.structs import Struct

_RING = 16  # vertices
_SAMPLES = 120  # in each


class Vertex(Struct):
    number: int
    samples: Array[float]
    next: "Vertex | None" = None
    earlier_ring: "Vertex | None" = None


def _ring(arena: Arena, number: int, earlier: Vertex | None) -> Vertex:
    first = last = arena.new(
        Vertex, number=number, samples=arena.array(float, _SAMPLES), earlier_ring=earlier
    )
    for _ in range(_RING - 1):
        last = arena.new(Vertex, number=number, samples=arena.array(float, _SAMPLES), next=last)
    first.next = last
    return first


def _count_whole_rings(ring: Vertex | None) -> int:
    count = 0
    while ring:
        vertex = ring
        for _ in range(_RING):
            vertex = vertex.next or vertex
        count += vertex == ring and len(ring.samples) == _SAMPLES
        ring = ring.earlier_ring
    return count


def _show(arena: Arena, when: str) -> None:
    stats = arena.stats()
    sizes = stats.reserved, stats.committed, stats.spare_committed, stats.live, stats.rss
    print(f"{when:30}" + "".join(f"{size / 2**20:10.1f}" for size in sizes))


def _fill(arena: Arena) -> tuple[Vertex | None, int, CommitLimitError]:
    """Every other ring or so is dropped at once."""
    chance, newest, kept = random.Random(1), None, 0
    try:
        while True:
            ring = _ring(arena, kept, newest)
            if chance.random() < 0.6:
                newest, kept = ring, kept + 1
    except CommitLimitError as error:
        return newest, kept, error.with_traceback(None)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "vmarena demo", description="Fill an arena with a cyclic graph to its limit, and recover."
    )
    parser.add_argument("--limit", default="64MiB", help="the commit limit (default: 64MiB)")
    limit = checks.size(parser.parse_args(arguments).limit, "--limit")
    with Arena(commit_limit=limit, spare_commit_limit=limit // 8) as arena:
        print(f"An arena with a commit limit of {checks.pretty_size(limit)}; sizes are in MiB.\n")
        print(
            " " * 30
            + "".join(f"{h:>10}" for h in ("reserved", "committed", "spare", "live", "RSS"))
        )
        _show(arena, "empty")
        graph, rings, error = _fill(arena)
        _show(arena, "full")
        whole = _count_whole_rings(graph)
        del graph
        arena.collect()
        _show(arena, "graph dropped and collected")
        arena.spare_commit_limit = 0
        _show(arena, "spare commit limit 0")
        arena.release()
        for number in range(rings // 2):
            _ring(arena, number, None)
        arena.verify()
        _show(arena, "allocating again")
        stats = arena.stats()
    print(f"\nWhen it was full: CommitLimitError: {error}")
    print(f"{whole} of {rings} rings of {_RING} vertices were whole afterwards.")
    print(
        f"{stats.pauses} pauses, the longest {stats.pause_max * 1000:.1f} ms; "
        f"tracker: {stats.tracker}."
    )
    return 0 if whole == rings else 1
