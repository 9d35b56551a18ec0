"""An index from each word of a text to its positions, built and then read through: in a Dict of
Lists, or in a dict of lists. Words are drawn by Zipf's law, so most of them are rare."""

import itertools
import random
from functools import partial

from figures import measure_program, parse_heap_and_scale

import vmarena as va

WORDS = 2_000_000
VOCABULARY = 500_000
WORDS_IN_A_LINE = 1000


def make_text(count, vocabulary):
    choices = random.Random(1)
    weights = list(itertools.accumulate(1 / rank for rank in range(1, vocabulary + 1)))
    for _ in range(count // WORDS_IN_A_LINE):
        ranks = choices.choices(range(vocabulary), cum_weights=weights, k=WORDS_IN_A_LINE)
        yield " ".join(f"word{rank:x}" for rank in ranks)


def build_and_read(lines, index, new_list):
    words = itertools.chain.from_iterable(map(str.split, lines))
    for position, word in enumerate(words):
        positions = index.get(word)
        if positions is None:
            positions = index[word] = new_list()
        positions.append(position)
    return sum(len(word) * sum(positions) for word, positions in index.items()) + len(index)


def main() -> None:
    heap, scale = parse_heap_and_scale(__doc__)
    lines = list(make_text(int(WORDS * scale), int(VOCABULARY * scale)))
    if heap == "python":
        measure_program(partial(build_and_read, lines, {}, list))
    else:
        with va.Arena() as arena:
            index = arena.dict(str, va.List[va.u32])
            measure_program(partial(build_and_read, lines, index, partial(arena.list, va.u32)))


if __name__ == "__main__":
    main()
