"""A graph of people with random "follows" edges, built and then searched breadth first: on Structs
and the arena's containers, or on a class with __slots__, lists and dicts."""

import random
from array import array
from functools import partial

from figures import measure_program, parse_heap_and_scale

import vmarena as va

PEOPLE = 300_000
EDGES = 1_200_000


class Person(va.Struct):
    name: str
    follows: "va.List[Person]" = va.field(default_factory=list)


class SlotsPerson:
    __slots__ = ("follows", "name")

    def __init__(self, name):
        self.name = name
        self.follows = []


def build_and_search(count, ends, make, people, queue, distances):
    for number in range(count):
        people.append(make(f"person{number}"))
    pairs = iter(ends)
    for follower, followed in zip(pairs, pairs, strict=True):
        people[follower].follows.append(people[followed])
    start = people[ends[0]]
    distances[start] = 0
    queue.append(start)
    for person in queue:
        distance = distances[person] + 1
        for other in person.follows:
            if other not in distances:
                distances[other] = distance
                queue.append(other)
    return sum(distances.values()) + len(queue) + len(queue[-1].name)


def main() -> None:
    heap, scale = parse_heap_and_scale(__doc__)
    count, choices = max(2, int(PEOPLE * scale)), random.Random(1)
    ends = array("I", (choices.randrange(count) for _ in range(2 * int(EDGES * scale))))

    def in_arena():
        containers = arena.list(Person), arena.list(Person), arena.dict(Person, int)
        return build_and_search(count, ends, partial(arena.new, Person), *containers)

    if heap == "python":
        measure_program(partial(build_and_search, count, ends, SlotsPerson, [], [], {}))
    else:
        with va.Arena() as arena:
            measure_program(in_arena)


if __name__ == "__main__":
    main()
