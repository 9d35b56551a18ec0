"""The smallest cycle through both heaps."""

import weakref

import vmarena as va


class Link(va.Struct):
    owner: object = None
    next: "Link | None" = None


class Owner:
    def __init__(self, arena, **attributes):
        vars(self).update(attributes)
        self.link = arena.new(Link, owner=self)


class Mortal(Owner):
    def __del__(self):
        self.last_words(self)


def dropped_cycle(arena, kind=Owner, **attributes):
    return weakref.ref(kind(arena, **attributes))


def chain_of_links(arena, length, last=None):
    for _ in range(length):
        last = arena.new(Link, next=last)
    return last
