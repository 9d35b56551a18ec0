"""Reading a trace back, or as much of one as is whole."""

import contextlib
import json
import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from .trace_files import FORMAT_VERSION

# An event is an object with at most one other in it, and no braces in its strings.
_EVENT = re.compile(r"\{[^{}]*+(?:\{[^{}]*+\}[^{}]*+)?\}")
_HEADER = re.compile(r'"otherData"\s*:\s*(\{[^{}]*\})')

Points = list[tuple[float, float]]  # by time, in seconds


@dataclass
class History:
    """One arena's: sizes in bytes by figure, and lengths in seconds by kind of pause."""

    sizes: defaultdict[str, Points] = field(default_factory=lambda: defaultdict(list))
    pauses: defaultdict[str, Points] = field(default_factory=lambda: defaultdict(list))
    censuses: list[tuple[float, dict[str, float]]] = field(default_factory=list)  # bytes by type


def _parsed(text: str) -> Any:
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(text)
    return None


def _is_amount(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < 1 << 64


def _add(arenas: defaultdict[int, History], event: Any) -> bool:
    """False if the event is damaged. One of an unknown kind is passed over."""
    match event:
        case {"ph": "C", "name": "memory" | "heap", "ts": time, "tid": int(arena), "args": dict()}:
            if not all(map(_is_amount, [time, *event["args"].values()])):
                return False
            sizes = arenas[arena].sizes
            absent = {"limit": math.nan} if event["name"] == "memory" else {}
            for name, size in (absent | event["args"]).items():
                sizes[name].append((time / 1e6, size))
        case {"ph": "C", "name": "census", "ts": time, "tid": int(arena), "args": dict(types)}:
            if not all(map(_is_amount, [time, *types.values()])):
                return False
            arenas[arena].censuses.append((time / 1e6, types))
        case {"cat": "pause", "name": str(name), "ts": time, "dur": length, "tid": int(arena)}:
            if not (_is_amount(time) and _is_amount(length)):
                return False
            arenas[arena].pauses[name].append((time / 1e6, length / 1e6))
        case _:
            return isinstance(event, dict) and "ph" in event
    return True


def _check_version(path: str, version: Any) -> None:
    if type(version) is int and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} is a trace of format {version}, and this vmarena reads up to "
            f"{FORMAT_VERSION}: upgrade it"
        )


def read_trace(path: str) -> tuple[dict[int, History], bool]:
    """Each arena's history, and whether the file was whole. Raises ValueError if there is none."""
    with open(path, "rb") as file:
        data = file.read()
    text = data.decode(json.detect_encoding(data), "replace")
    if not text.strip():
        raise ValueError(f"{path} is empty")
    if data.startswith(b"\x1f\x8b"):
        raise ValueError(f"{path} is compressed: run gunzip on it first")
    document = _parsed(text)
    if is_whole := isinstance(document, dict) and isinstance(document.get("traceEvents"), list):
        header, events = document.get("otherData"), document["traceEvents"]
    else:
        found = _HEADER.search(text)
        header, events = found and _parsed(found[1]), map(_parsed, _EVENT.findall(text))
    if is_ours := isinstance(header, dict) and header.get("format") == "vmarena":
        _check_version(path, header.get("version"))
    elif is_whole:
        raise ValueError(f"{path} is another program's trace, not vmarena's")
    arenas: defaultdict[int, History] = defaultdict(History)
    is_whole &= all([_add(arenas, event) for event in events])  # noqa: C419
    if not arenas and is_ours:
        cause = "has no events" if is_whole else "is cut off or damaged, and no event is whole"
        raise ValueError(f"{path} {cause}")
    if not arenas:
        raise ValueError(f"{path} is not a vmarena trace, or its beginning is cut off or damaged")
    for history in arenas.values():
        history.censuses.sort(key=lambda census: census[0])
        for points in history.sizes.values():
            points.sort(key=lambda point: point[0])
    return dict(sorted(arenas.items())), is_whole
