"""Work that a KeyboardInterrupt must not leave half done."""

from collections.abc import Callable


def complete(work: Callable[[], object]) -> None:
    """Run `work`, which must be safe to repeat. If it is cut short, run it again and then raise."""
    try:
        work()
    except BaseException:
        work()
        raise
