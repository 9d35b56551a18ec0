"""Checks on arguments. ctypes wraps integers silently, so each one passes through here first."""

import math
import operator
import re
from typing import Any

WORD_MAX = 2**64 - 1

Size = int | str

_SIZE = re.compile(r"\s*(\d+)(?:\.(\d+))?\s*(?:([kmgt])(ib|b|i)?|b)?\s*", re.IGNORECASE | re.ASCII)


def word(value: Any, what: str) -> int:
    """An integer that fits an unsigned machine word."""
    if type(value) is int and 0 <= value <= WORD_MAX:
        return value
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{what} must be an int, not {type(value).__name__}")
    number = operator.index(value)
    if number < 0:
        raise ValueError(f"{what} must not be negative, but is {number}")
    if number > WORD_MAX:
        raise OverflowError(f"{what} must fit in 64 bits, but takes {number.bit_length()}")
    return number


def size(value: Size, what: str) -> int:
    """Bytes, from an int or from text. "kB" to "TB" are decimal; "KiB" and a bare "k" binary."""
    if not isinstance(value, str):
        if not hasattr(value, "__index__"):
            raise TypeError(
                f'{what} must be an int or text such as "256MiB", not {type(value).__name__}'
            )
        return word(value, what)
    match = _SIZE.fullmatch(value)
    if not match:
        raise ValueError(
            f'{what} must be a size such as "256MiB", "1.5 GB" or "64m", not {value!r}'
        )
    whole, fraction, prefix, suffix = match.groups("")
    power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
    unit = (1000 if suffix.lower() == "b" else 1024) ** power
    return word(int(whole + fraction) * unit // 10 ** len(fraction), what)


def size_or_none(value: Size | None, what: str) -> int:
    """None is as large as a size can be."""
    return WORD_MAX if value is None else size(value, what)


def amount(value: Any, what: str) -> float:
    """A real number that is not negative. It may be infinite."""
    if isinstance(value, bool) or not hasattr(value, "__float__"):
        raise TypeError(f"{what} must be a number, not {type(value).__name__}")
    number = float(value)
    if number < 0 or math.isnan(number):
        raise ValueError(f"{what} must be zero or more, but is {value}")
    return number


def power_of_two(value: Any, what: str, most: int) -> int:
    number = word(value, what)
    if number & (number - 1) or not 0 < number <= most:
        raise ValueError(f"{what} must be a power of two up to {most}, but is {number}")
    return number


def round_up(number: int, unit: int) -> int:
    return -(-number // unit) * unit


def pretty_size(count: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if count < 1024:
            return f"{round(count, 1):g} {unit}"
        count /= 1024
    return f"{round(count, 1):g} EiB"
