"""va.field, which differs from dataclasses.field in what it tells a type checker."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, overload

from .shapes import REQUIRED

T = TypeVar("T")


@overload
def field(
    *,
    default: T,
    repr: bool = True,
    kw_only: bool = ...,
    metadata: Mapping[Any, Any] | None = None,
) -> T: ...
@overload
def field(
    *,
    default_factory: Callable[[], Any] = ...,
    repr: bool = True,
    kw_only: bool = ...,
    metadata: Mapping[Any, Any] | None = None,
) -> Any: ...
def field(
    *,
    default: Any = REQUIRED,
    default_factory: Any = REQUIRED,
    repr: bool = True,
    kw_only: Any = REQUIRED,
    metadata: Mapping[Any, Any] | None = None,
) -> Any:
    """Say more of a Struct's field than its default. For a container, the factory may be `list` or
    `dict`, or anything that returns one."""
    import dataclasses  # here, as an executable starts sooner without it

    options = {"default": default, "default_factory": default_factory, "kw_only": kw_only}
    given = {name: value for name, value in options.items() if value is not REQUIRED}
    return dataclasses.field(repr=repr, metadata=metadata, **given)
