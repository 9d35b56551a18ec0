"""A generated header's functions for lists, dicts and unique tables: see vmarena_containers.h."""

from collections.abc import Iterator
from typing import Any

from ..kernel.constants import DICT, LIST
from ..objects.kinds import Kind, Scalar, Text, WeakReferent
from .c_text import HEAP, function, layout, point, pointer_to, stored_type
from .declarations import Declaration

_NOTHING = "vmarena_text_item_(NULL, 0)"


def _read_type(kind: Kind) -> str:
    return pointer_to(kind.strong) if isinstance(kind, WeakReferent) else stored_type(kind)


def _parameter(kind: Kind, name: str) -> tuple[str, str]:
    """How it is declared, and how it is passed on to the library."""
    if isinstance(kind, Text):
        return (
            f"const char *{name}, size_t {name}_length",
            f"vmarena_text_item_({name}, {name}_length)",
        )
    return f"{_read_type(kind)}{name}", f"vmarena_item_(&{name}, sizeof {name})"


def _change(own: Declaration, verb: str, parameters: list[str], key: str, value: str) -> str:
    declared = ", ".join([HEAP, f"struct {own.name} *self", *parameters])
    call = f"return vmarena_change_(heap->arena, VMARENA_{verb.upper()}_, self, {key}, {value})"
    return function("mps_res_t", f"{own.name}_{verb}", declared, call)


def _list_functions(own: Declaration, item: Kind) -> Iterator[str]:
    name, held, stored = own.name, f"const struct {own.name} *self", stored_type(item)
    yield function("size_t", f"{name}_length", held, "return vmarena_list_state_(self) >> 2")
    items = f"vmarena_items_(self, {str(isinstance(item, Scalar)).lower()})"
    yield function(f"{stored}*", f"{name}_items", held, f"return ({stored}*){items}")
    found = f"{name}_items(self)[index]"
    if isinstance(item, WeakReferent):
        found = f"({_read_type(item)})vmarena_get_weak_({found})"
    yield function(
        _read_type(item).strip(), f"{name}_get", f"{held}, size_t index", f"return {found}"
    )
    declared, passed = _parameter(item, "item")
    yield _change(own, "append", [declared], _NOTHING, passed)
    yield _change(
        own, "set", ["size_t index", declared], "vmarena_item_(&index, sizeof index)", passed
    )
    yield _change(
        own, "resize", ["size_t length"], "vmarena_item_(&length, sizeof length)", _NOTHING
    )


def _table_functions(own: Declaration, results: dict[str, Kind]) -> Iterator[str]:
    """`results` has the names of the places to which an entry's parts are given."""
    held = f"{HEAP}, struct {own.name} *self"
    yield function("size_t", f"{own.name}_length", held, "return vmarena_count_(heap->arena, self)")
    yield _change(own, "clear", [], _NOTHING, _NOTHING)
    declared = ", ".join(f"{_read_type(kind)}*{place}" for place, kind in results.items())
    passed = [*(f"{place}, sizeof *{place}" for place in results), "NULL, 0"][:2]
    call = f"return vmarena_next_(heap->arena, self, position, {', '.join(passed)})"
    yield function("bool", f"{own.name}_next", f"{held}, size_t *position, {declared}", call)


def _dict_functions(own: Declaration, key: Kind, value: Kind) -> Iterator[str]:
    yield from _table_functions(own, {"key_o": key, "value_o": value})
    declared, passed = _parameter(key, "key")
    declared_value, passed_value = _parameter(value, "value")
    yield _change(own, "put", [declared, declared_value], passed, passed_value)
    parameters = f"{HEAP}, struct {own.name} *self, {declared}, {_read_type(value)}*value_o"
    for verb in ("get", "remove"):
        arguments = (
            f"heap->arena, VMARENA_{verb.upper()}_, self, {passed}, value_o, sizeof *value_o"
        )
        call = f"return vmarena_ask_({arguments}) == MPS_RES_OK"
        yield function("bool", f"{own.name}_{verb}", parameters, call)


def _unique_functions(own: Declaration, item: Kind) -> Iterator[str]:
    yield from _table_functions(own, {"item_o": item})
    pointer = stored_type(item)
    parameters = f"{HEAP}, struct {own.name} *self, const {pointer}like, {pointer}*item_o"
    arguments = "self, vmarena_item_(&like, sizeof like), item_o, sizeof *item_o"
    call = f"return vmarena_ask_(heap->arena, VMARENA_INTERN_, {arguments})"
    yield function("mps_res_t", f"{own.name}_intern", parameters, call)


def container_functions(own: Declaration) -> Iterator[str]:
    shape: Any = own.shape
    is_list = shape.form == LIST
    call = f"return vmarena_container_new_(self_o, {point(own)}, {layout(own)}, {is_list:d})"
    yield function("mps_res_t", f"{own.name}_new", f"{HEAP}, struct {own.name} **self_o", call)
    if is_list:
        yield from _list_functions(own, *shape.kinds)
    elif shape.form == DICT:
        yield from _dict_functions(own, *shape.kinds)
    else:
        yield from _unique_functions(own, *shape.kinds)
