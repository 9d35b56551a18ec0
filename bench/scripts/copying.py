"""Copying 32 MB of numbers between a buffer and an array or a list, or with memcpy alone."""

import ctypes
from array import array

from figures import parse_heap_and_scale, print_figures, time_statement

import vmarena as va

NUMBERS = 4_000_000
REPETITIONS = 4


def main() -> None:
    heap, scale = parse_heap_and_scale(__doc__)
    source = array("d", range(int(NUMBERS * scale)))
    target = array("d", bytes(8 * len(source)))
    with va.Arena() as arena:
        names = {"arena": arena, "source": source, "target": target, "memcpy": ctypes.memmove}
        names |= {"numbers": arena.array(float, len(source)), "items": arena.list(float, target)}
        memcpy = "memcpy(target.buffer_info()[0], source.buffer_info()[0], 8 * len(source))"
        statements = {
            "fill_array": "numbers[:] = source",
            "fill_list": "items[:] = source",
            "new_array": "arena.array(float, source)",
            "new_list": "arena.list(float, source)",
            "copy_array": "numbers.copy_to(target)",
            "copy_list": "items.copy_to(target)",
        }
        figures = {
            name: time_statement(statement if heap == "vmarena" else memcpy, REPETITIONS, names)
            for name, statement in statements.items()
        }
    print_figures(int(sum(target)), seconds=sum(figures.values()), **figures)


if __name__ == "__main__":
    main()
