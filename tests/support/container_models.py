"""Seeded runs of random operations, each done to a container and to Python's own, which must agree
in its result, its exception and what it leaves.

The model holds no handle, or nothing would move. It has plain values, which each kind turns into
what the container stores, and back.
"""

import operator
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import vmarena as va


class Token(va.Struct):
    number: int

    def __lt__(self, other):
        return self.number < other.number


class Tokens:
    """One Struct for each number, which is made when first wanted and now and then forgotten."""

    def __init__(self, arena):
        self._arena, self._table = arena, arena.unique(Token)

    def __call__(self, number):
        return None if number is None else self._table.intern(number)


class Kind(NamedTuple):
    annotation: Any
    sample: Callable[[random.Random], Any]
    store: Callable[[Any, Any], Any] = lambda run, value: value


def _text(choices):
    return choices.choice(["", "é", "\ud800", "x" * 300, "y" * 9]) + "ab"[: choices.randrange(3)]


KINDS = {
    "u8": Kind(va.u8, lambda choices: choices.randrange(256)),
    "i32": Kind(va.i32, lambda choices: choices.randrange(-60, 60)),
    "float": Kind(float, lambda choices: choices.randrange(-60, 60) / 4),
    "str": Kind(str, lambda choices: _text(choices) + str(choices.randrange(8)) * 2),
    "text": Kind(str | None, lambda choices: choices.choice([None, _text(choices)])),
    "bytes": Kind(bytes, lambda choices: choices.randbytes(choices.randrange(2))),
    "struct": Kind(Token, lambda choices: choices.randrange(120), lambda run, n: run.tokens(n)),
    "optional": Kind(
        Token | None,
        lambda choices: choices.choice([None, choices.randrange(120)]),
        lambda run, n: run.tokens(n),
    ),
    "object": Kind(object, lambda choices: choices.choice([None, (choices.randrange(9),)])),
    "list": Kind(
        va.List[int],
        lambda choices: list(range(choices.randrange(6))),
        lambda run, items: run.arena.list(int, items),
    ),
}


def plain(value):
    if isinstance(value, Token):
        return value.number
    if isinstance(value, va.Dict | dict):
        return [(plain(key), plain(each)) for key, each in value.items()]
    if isinstance(value, va.List | list | tuple):
        return [plain(item) for item in value]
    return value


def outcome(operation, *arguments):
    try:
        return plain(operation(*arguments))
    except (LookupError, ValueError, TypeError, RuntimeError, StopIteration) as error:
        return type(error)


class Run:
    """An operation is a function of a container, and of whether that is the arena's."""

    def __init__(self, arena, seed):
        self.arena, self.choices, self.tokens = arena, random.Random(seed), Tokens(arena)

    def sample(self, kind):
        value = kind.sample(self.choices)
        return lambda is_real: kind.store(self, value) if is_real else value

    def samples(self, kind):
        count = self.choices.choice([0, 1, 2, 3, 5, 20])
        values = [self.sample(kind) for _ in range(count)]
        return lambda is_real: [value(is_real) for value in values]

    def disturb(self):
        """Most often nothing, so that there are entries of every age."""
        action = self.choices.randrange(40)
        if action == 0:
            self.arena.collect()
            self.arena.release()
        elif action == 1:
            self.arena.start_collect()
        elif action < 5:
            self.arena.step(0)

    def run(self, real, model, steps):
        for step in range(steps):
            operation = self.choices.choice(self.operations(model))
            expected, found = outcome(operation, model, False), outcome(operation, real, True)
            assert found == expected, (step, operation.__code__.co_firstlineno)
            self.disturb()
            assert len(real) == len(model) and plain(real) == plain(model), step
        self.arena.verify()


class ListRun(Run):
    def __init__(self, arena, seed, kind, steps):
        super().__init__(arena, seed)
        self.kind, self.iterators = kind, {}
        self.run(arena.list(kind.annotation), [], steps)

    def operations(self, model):
        choices, reach = self.choices, len(model) + 2
        i, j = (choices.randint(-reach, reach) for _ in "ij")
        bounds = (choices.choice([None, bound]) for bound in (i, j))
        part = slice(*bounds, choices.choice([None, None, 1, 2, -1, -3, 0]))
        item, items = self.sample(self.kind), self.samples(self.kind)
        fitting = [self.sample(self.kind) for _ in (range(len(model))[part] if part.step else ())]
        times, is_reversed = choices.randrange(-1, 3 if len(model) < 50 else 1), i % 2 == 0
        return [
            *[lambda it, real: it.append(item(real))] * 4,
            lambda it, real: it.insert(i, item(real)),
            lambda it, real: it.extend(items(real)),
            lambda it, real: it.extend(iter(items(real))),
            lambda it, real: it.extend(it[:9]),
            lambda it, real: it[i],
            lambda it, real: it[part],
            lambda it, real: operator.setitem(it, i, item(real)),
            lambda it, real: operator.setitem(it, part, items(real)),
            lambda it, real: operator.setitem(it, part, [each(real) for each in fitting]),
            lambda it, real: operator.setitem(it, part, it[:9] if len(it) > 9 else it),
            lambda it, real: operator.delitem(it, i),
            lambda it, real: operator.delitem(it, part),
            lambda it, real: it.pop(),
            lambda it, real: it.pop(i),
            lambda it, real: it.remove(item(real)),
            lambda it, real: it.index(item(real), i, j),
            lambda it, real: (it.count(item(real)), item(real) in it),
            lambda it, real: it.reverse(),
            lambda it, real: it.sort(key=lambda each: str(plain(each)), reverse=is_reversed),
            lambda it, real: it.clear() if i == j else it.copy(),
            lambda it, real: (it + items(real), it * times),
            lambda it, real: operator.imul(it, times),
            lambda it, real: (it == items(real), it != it.copy(), list(it) == it),
            lambda it, real: self.iterators.update({real: (reversed if is_reversed else iter)(it)}),
            *[lambda it, real: next(self.iterators[real])] * 3,
        ]


class DictRun(Run):
    def __init__(self, arena, seed, key_kind, value_kind, steps):
        super().__init__(arena, seed)
        self.key_kind, self.value_kind = key_kind, value_kind
        self.run(arena.dict(key_kind.annotation, value_kind.annotation), {}, steps)

    def operations(self, model):
        choices = self.choices
        key, value = self.sample(self.key_kind), self.sample(self.value_kind)
        if model and choices.randrange(2):
            present = choices.choice(list(model))

            def key(is_real):
                return self.key_kind.store(self, present) if is_real else present

        keys, values = self.samples(self.key_kind), self.samples(self.value_kind)
        is_rare = choices.randrange(6) == 0

        def pairs(real):
            return zip(keys(real), values(real), strict=False)

        def change_while_iterating(it, real):
            iterator = iter(it.items())
            first = next(iterator)
            it[key(real)] = value(real)
            return first, next(iterator)

        def thin_out(it, real):
            for each in list(it)[::2] * is_rare:
                del it[each]

        return [
            *[lambda it, real: operator.setitem(it, key(real), value(real))] * 5,
            lambda it, real: it[key(real)],
            lambda it, real: (key(real) in it, it.get(key(real)), it.get(key(real), "none")),
            lambda it, real: operator.delitem(it, key(real)),
            lambda it, real: it.pop(key(real)),
            lambda it, real: it.pop(key(real), "none"),
            lambda it, real: it.popitem(),
            lambda it, real: it.setdefault(key(real), value(real)),
            lambda it, real: it.update(pairs(real)),
            lambda it, real: it.update(dict(pairs(real))),
            lambda it, real: it.update(it),
            lambda it, real: it | dict(pairs(real)),
            lambda it, real: it.clear() if is_rare else it.copy(),
            lambda it, real: [list(reversed(view)) for view in (it, it.values(), it.items())],
            lambda it, real: (it == dict(pairs(real)), it == it.copy(), dict(it.items()) != it),
            lambda it, real: (value(real) in it.values(), (key(real), value(real)) in it.items()),
            lambda it, real: all(each in it for each in list(it)),
            change_while_iterating,
            thin_out,
        ]
