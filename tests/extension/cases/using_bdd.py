import gc

from bdds import Diagrams, DiagramsInC, PlainDiagrams, solve
from tools import collect, in_thread, raises

import vmarena as va


def all_three_count_the_same():
    for size, solutions in enumerate([1, 0, 0, 2, 10, 4], 1):
        with va.Arena() as arena:
            kinds = Diagrams(arena), DiagramsInC(arena), PlainDiagrams(500)
            assert [solve(diagrams, size) for diagrams in kinds] == [solutions] * 3


def python_finds_the_nodes_and_results_that_c_made():
    diagrams = DiagramsInC(va.Arena())
    false, true = diagrams.false, diagrams.true
    first, second = diagrams.node(0, false, true), diagrams.node(1, false, true)
    both = diagrams.combine(false, first, second)
    collect(diagrams.arena)
    assert both == diagrams.node(0, false, second)
    assert diagrams.results == {diagrams.call(false, first, second): both}


def the_cache_gives_way_under_a_commit_limit():
    arena, excesses = va.Arena(commit_limit="3MiB"), []
    diagrams = DiagramsInC(arena)
    arena.on_low_memory(excesses.append)
    assert in_thread(solve, diagrams, 8) == 92 and excesses
    with raises(va.CommitLimitError):
        in_thread(solve, diagrams, 12)
    diagrams.results.clear()
    gc.collect()  # the error's traceback has handles
    collect(arena)
    assert len(diagrams.tables.nodes) < 1000
