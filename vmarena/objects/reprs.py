"""What Structs, lists and dicts look like.

A Struct may lead to the whole heap, so within one there is only so much that is shown.
"""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, NamedTuple

from .handles import identity, is_gone, is_handle, last_address
from .store import handle_shape, type_name

_MOST_DEPTH = 8  # Structs within one another
_MOST_VALUES = 100  # within the outermost
_MOST_ITEMS = 10  # of a container within a Struct
_MOST_CHARACTERS = 72


class _Within(NamedTuple):
    objects: frozenset[int] = frozenset()
    depth: int = 0  # of Structs
    spent: Any = None  # within a Struct: a list of one number, the values shown so far


_within = ContextVar("within", default=_Within())  # noqa: B039 (it cannot change)


def _inside(within: _Within, describe: Callable[[], str]) -> str:
    token = _within.set(within)
    try:
        return describe()
    finally:
        _within.reset(token)


def brief(value: Any) -> str:
    """A repr that does not grow with a text, or with a Python object."""
    if spent := _within.get().spent:
        spent[0] += 1
    if is_handle(value):
        return repr(value)
    if value is None or isinstance(value, int | float | str | bytes):
        text = repr(value[: _MOST_CHARACTERS + 1] if isinstance(value, str | bytes) else value)
        return text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 3] + "..."
    import reprlib  # here, as an executable starts sooner without it

    return reprlib.repr(value)


def of_struct(handle: Any) -> str:
    shape: Any = handle_shape(handle)
    name = type(handle).__name__
    if is_gone(handle) or getattr(shape, "cls", None) is not type(handle):
        return f"<{name}{', closed' * is_gone(handle)}>"
    objects, depth, spent = _within.get()
    spent = spent or [0]
    if identity(handle) in objects or depth == _MOST_DEPTH or spent[0] >= _MOST_VALUES:
        return f"<{name} at {last_address(handle):#x}>"
    shown = [field.name for field in shape.fields.values() if field.is_shown]
    fields = (f"{field}={brief(getattr(handle, field))}" for field in shown)
    within = _Within(objects | {identity(handle)}, depth + 1, spent)
    return _inside(within, lambda: f"{name}({', '.join(fields)})")


def of_container(
    handle: Any, brackets: str, items: Callable[[Callable[[Any], str]], Iterable[str]]
) -> str:
    """`items` is given the function that shows a value."""
    if is_gone(handle):
        return f"<{type_name(handle)}, closed>"
    within = _within.get()

    def describe() -> str:
        if not within.depth:
            return ", ".join(items(repr))
        shown: list[str] = []
        for text in items(brief) if within.spent[0] < _MOST_VALUES else ():
            shown.append(text)
            if len(shown) == _MOST_ITEMS or within.spent[0] >= _MOST_VALUES:
                break
        return ", ".join(shown + ["..."] * (len(handle) > len(shown)))

    if identity(handle) in within.objects:
        return "...".join(brackets)
    inner = within._replace(objects=within.objects | {identity(handle)})
    return _inside(inner, describe).join(brackets)
