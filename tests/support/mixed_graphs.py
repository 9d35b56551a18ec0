"""Random graphs across both heaps, with a plain model of what reaches what."""

import array
import gc
import random
import weakref

import vmarena as va

SLOTS = 3


class Cell(va.Struct):
    number: int
    first: "Cell | va.Array[object] | None" = None
    second: "Cell | va.Array[object] | None" = None
    payload: object = None
    watched: "va.Weak[Cell]" = None


class Plain:
    pass


class Mortal:
    def __del__(self):
        self.log.append(self.number)


class Table(dict):
    pass


def closure():
    slots = [None] * SLOTS
    return lambda: slots


def is_native(thing):
    return isinstance(thing, va.Handle)


def slots_of(thing):
    return thing() if callable(thing) else thing if isinstance(thing, Table) else vars(thing)


def put(holder, slot, target):
    if isinstance(holder, va.Array):
        holder[slot + 1] = target
    elif not isinstance(holder, Cell):
        slots_of(holder)[slot] = target
    else:
        setattr(holder, ("payload", "first", "second")[slot], target)


def get(holder, slot):
    if isinstance(holder, va.Array):
        return holder[slot + 1]
    if isinstance(holder, Cell):
        return getattr(holder, ("payload", "first", "second")[slot])
    return slots_of(holder)[slot]


def can_hold(holder, slot, target):
    return slot == 0 or target is None or is_native(target) or not isinstance(holder, Cell)


def number_of(thing):
    return thing[0] if isinstance(thing, va.Array) else thing.number


class Graph:
    """Things are numbered. The program reaches those in `held` and in `words`, an area root."""

    def __init__(self, arena, seed, size, native_finalizers=False):
        self.arena, self.chance = arena, random.Random(seed)
        self.edges = {}  # (holder, slot): target
        self.weak = {}  # by number
        self.watching = {}  # the Weak fields
        self.mortal, self.deleted = set(), []
        self.finalizable, self.finalized = set(), []
        self.words = array.array("Q", [0] * 4)
        self.root = arena.area_root(self.words)
        self.rooted = {}  # by index in `words`
        things = [self._make(number, native_finalizers) for number in range(size)]
        self._wire(things)
        self.held = {
            number: things[number] for number in self.chance.sample(range(size), size // 12)
        }
        natives = [thing for thing in things if is_native(thing)]
        for i, thing in enumerate(self.chance.sample(natives, min(len(natives), 2))):
            self.words[i], self.rooted[i] = va.address(thing), number_of(thing)

    def _make(self, number, native_finalizers):
        kind = self.chance.choice([Cell, Cell, Cell, va.Array, Plain, Mortal, Table, closure])
        if kind is Cell:
            thing = self.arena.new(Cell, number=number)
        elif kind is va.Array:
            thing = self.arena.array(object, [number, *[None] * SLOTS])
        else:
            thing = kind()
            thing.number, thing.log = number, self.deleted
            for slot in range(SLOTS):
                put(thing, slot, None)
        if kind is Mortal:
            self.mortal.add(number)
        if is_native(thing) and native_finalizers and self.chance.random() < 0.2:
            self.finalizable.add(number)
            self.arena.finalize(thing, lambda dead: self.finalized.append(number_of(dead)))
        self.weak[number] = va.weakref(thing) if is_native(thing) else weakref.ref(thing)
        return thing

    def link(self, holder, slot, target):
        if can_hold(holder, slot, target):
            if is_native(target) and self.chance.random() < 0.5:
                target = self.arena.from_address(va.address(target))  # a second handle
            put(holder, slot, target)
            self.edges[number_of(holder), slot] = None if target is None else number_of(target)

    def _wire(self, things):
        chance = self.chance
        ring = chance.sample(things, chance.randrange(len(things) // 2))
        for holder, target in zip(ring, ring[1:] + ring[:1], strict=True):
            self.link(holder, 0, target)
        for _ in range(int(len(things) * chance.uniform(0.5, 1.8))):
            self.link(chance.choice(things), chance.randrange(SLOTS), chance.choice(things))
        cells = [thing for thing in things if isinstance(thing, Cell)]
        for cell in cells[::3]:
            cell.watched = target = chance.choice(cells)
            self.watching[cell.number] = target.number

    def reachable(self):
        found, pending = set(), [*self.held, *self.rooted.values()]
        while pending:
            if (number := pending.pop()) is not None and number not in found:
                found.add(number)
                pending += [self.edges.get((number, slot)) for slot in range(SLOTS)]
        return found

    def alive(self):
        return {number for number, reference in self.weak.items() if reference() is not None}

    def collect(self):
        """Python's collector goes first, for garbage that no payload reaches."""
        gc.collect()
        self.arena.collect()
        self.arena.release()

    def check_reachable_is_whole(self):
        reachable = self.reachable()
        assert reachable.isdisjoint(self.deleted + self.finalized)
        for number in reachable:
            thing = self.weak[number]()
            assert number_of(thing) == number
            for slot in range(SLOTS):
                target = get(thing, slot)
                found = None if target is None else number_of(target)
                assert found == self.edges.get((number, slot))
            if self.watching.get(number) in reachable:
                assert thing.watched.number == self.watching[number]

    def check_the_rest_is_gone(self):
        reachable = self.reachable()
        assert self.alive() == reachable
        assert sorted(self.deleted) == sorted(self.mortal - reachable)
        assert sorted(self.finalized) == sorted(self.finalizable - reachable)
        for number, watched in self.watching.items():
            if number in reachable and watched not in reachable:
                assert self.weak[number]().watched is None

    def drop_a_root(self):
        if self.rooted and (not self.held or self.chance.random() < 0.4):
            self.words[self.rooted.popitem()[0]] = 0
        elif self.held:
            self.held.popitem()
