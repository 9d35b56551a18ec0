"""vmarena plot"""

import argparse
import math
import os
import sys
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from ..checks import pretty_size
from ..errors import Error
from ..introspect.trace_reading import History, read_trace

_MOST_ARENAS = 4
# In drawing order, in colours that stay apart for the colour-blind.
_SIZES: dict[str, dict[str, Any]] = {
    "reserved": {"color": "#999999"},
    "committed": {"color": "#0072B2", "linewidth": 2},
    "spare": {"color": "#E69F00"},
    "live": {"color": "#009E73", "label": "live at last major"},
    "rss": {"color": "#CC79A7", "label": "process RSS", "drawstyle": "default"},
    "limit": {"color": "#D55E00", "label": "commit limit", "linestyle": (0, (4, 3))},
}
_PAUSES = {
    "minor": ("#0072B2", "."),
    "slice": ("#009E73", "+"),
    "major": ("#E69F00", "s"),
    "full": ("#D55E00", "D"),
    "compact": ("#CC79A7", "^"),
}
_TYPE_COLOURS = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9"  # for the largest


def _draw_sizes(axes: Any, history: History) -> None:
    """A generous limit or reservation is left off the scale, or it would flatten the rest."""
    sizes = {name: [size / 2**20 for _, size in history.sizes[name]] for name in _SIZES}
    peaks = {name: max(filter(math.isfinite, sizes[name]), default=None) for name in _SIZES}
    ceiling = 4 * max(peaks[name] or 0.25 for name in ("committed", "live", "rss"))
    for name, style in _SIZES.items():
        if (peak := peaks[name]) is not None:
            options = {"label": name, "drawstyle": "steps-post", "linewidth": 1.4, **style}
            options["label"] += f"\n(up to {pretty_size(int(peak * 2**20))})" * (peak > ceiling)
            times = [time for time, _ in history.sizes[name]]
            axes.plot(times, sizes[name], marker="o" * (len(times) == 1), **options)
    top = max((peak for peak in peaks.values() if peak and peak <= ceiling), default=1)
    axes.set_ylim(-0.01 * top, 1.08 * top)


def _draw_pauses(axes: Any, history: History) -> None:
    for name, (colour, marker) in _PAUSES.items():
        if pauses := history.pauses[name]:
            times, lengths = [time for time, _ in pauses], [1000 * length for _, length in pauses]
            label = f"{name} ({len(pauses)})"
            axes.plot(
                times, lengths, marker, color=colour, markersize=5, label=label, clip_on=False
            )
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])


def _draw_types(axes: Any, history: History) -> None:
    peaks: Counter[str] = Counter()
    for _, types in history.censuses:
        peaks |= Counter(types)
    times = [time for time, _ in history.censuses]
    for (name, _), colour in zip(peaks.most_common(), _TYPE_COLOURS, strict=False):
        sizes = [types.get(name, 0) / 2**20 for _, types in history.censuses]
        label = " " * name.startswith("_") + name.replace("$", r"\$")  # or matplotlib acts on them
        axes.plot(times, sizes, marker="o", markersize=3, color=colour, label=label)
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])


class _Panel(NamedTuple):
    draw: Callable[[Any, History], None]
    label: str
    inches: float


def _panels(history: History) -> list[_Panel]:
    types = [_Panel(_draw_types, "by type (MiB)", 1.9)] * bool(history.censuses)
    return [
        _Panel(_draw_sizes, "memory (MiB)", 3.3),
        *types,
        _Panel(_draw_pauses, "pause (ms)", 1.3),
    ]


def draw(arenas: dict[int, History]) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise Error('matplotlib is needed: run pip install "vmarena[plot]"') from None
    panels = [(number, panel) for number, history in arenas.items() for panel in _panels(history)]
    heights = [panel.inches for _, panel in panels]
    figure = Figure(figsize=(9, sum(heights)), dpi=100, layout="constrained")
    every = figure.subplots(len(panels), sharex=True, gridspec_kw={"height_ratios": heights})
    for (number, panel), axes in zip(panels, every, strict=True):
        panel.draw(axes, arenas[number])
        axes.set_ylabel(panel.label)
        axes.grid(color="#eeeeee")
        axes.spines[["top", "right"]].set_visible(False)
        if axes.lines:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        if len(arenas) > 1 and panel.draw is _draw_sizes:
            axes.set_title(f"arena {number}", loc="left")
    every[-1].set_xlabel("time (s)")
    return figure


def _choose(arenas: dict[int, History], numbers: list[int] | None) -> dict[int, History]:
    if missing := set(numbers or ()) - arenas.keys():
        have = ", ".join(map(str, list(arenas)[:20])) + ", ..." * (len(arenas) > 20)
        raise ValueError(f"the trace has no arena {min(missing)}, only {have}")
    if not numbers and len(arenas) > _MOST_ARENAS:
        numbers = sorted(arenas, key=lambda n: -len(arenas[n].sizes["live"]))[:_MOST_ARENAS]
        _note(f"showing the busiest {_MOST_ARENAS} of {len(arenas)} arenas: choose with --arena")
    return {number: arenas[number] for number in sorted(numbers or arenas)}


def _note(text: str) -> None:
    print(f"vmarena plot: {text}", file=sys.stderr)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "vmarena plot", description="Draw a trace's memory and pauses over time."
    )
    parser.add_argument("trace", metavar="TRACE", help="from arena.trace() or VMARENA_TRACE")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a .png, .svg or .pdf (default: TRACE as .png)"
    )
    parser.add_argument(
        "--arena", metavar="N", type=int, action="append", help="only this one; may be repeated"
    )
    options = parser.parse_args(arguments)
    arenas, is_whole = read_trace(options.trace)
    stem, suffix = os.path.splitext(options.output or os.path.splitext(options.trace)[0] + ".png")
    if os.path.exists(stem + suffix) and os.path.samefile(stem + suffix, options.trace):
        raise ValueError("the picture would overwrite the trace: name another file with -o")
    if not is_whole:
        _note(f"{options.trace} is cut off or damaged: showing what is whole")
    draw(_choose(arenas, options.arena)).savefig(stem + suffix, format=suffix[1:] or "png")
    return 0
