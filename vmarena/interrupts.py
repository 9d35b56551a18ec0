"""Work that a KeyboardInterrupt must not leave half done.

Python raises one as a function starts, as a call returns, or as a loop goes round. So a handler
that only stores cannot be cut short, and one that calls anything can.
"""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


def complete(work: Callable[[], object]) -> None:
    """Run `work`, which must be safe to repeat. If it is cut short, run it again and then raise."""
    try:
        work()
    except BaseException:
        work()
        raise


def then(tidy: Callable[[], object], work: Callable[..., T], *arguments: Any) -> T:
    """Run `work`, and whatever happens see `tidy` through. It must be safe to repeat."""
    try:
        result = work(*arguments)
        tidy()
    except BaseException:
        complete(tidy)
        raise
    return result
