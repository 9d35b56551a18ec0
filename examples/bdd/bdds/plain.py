"""The same diagrams in Python's own heap, for comparison."""

import weakref

from .diagrams import LAST, Diagrams


class PlainNode:
    __slots__ = ("__weakref__", "high", "low", "variable")

    def __init__(self, variable, low, high):
        self.variable, self.low, self.high = variable, low, high


class PlainDiagrams:
    """Python has no commit limit, so this empties its cache by the number of entries."""

    def __init__(self, most_results: int) -> None:
        self.nodes, self.results = weakref.WeakValueDictionary(), {}
        self.most_results = most_results
        self.false, self.true = self.node(LAST), self.node(LAST - 1)

    def node(self, *fields):
        if (found := self.nodes.get(fields)) is None:
            found = self.nodes[fields] = PlainNode(*(*fields, None, None)[:3])
        return found

    def call(self, *arguments):
        if len(self.results) >= self.most_results:
            self.results.clear()
        return arguments

    combine = Diagrams.combine

    def new_counts(self):
        return {}
