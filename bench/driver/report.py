"""The results as Markdown: one table for each comparison."""

from dataclasses import dataclass

from .targets import Target, format_bytes

TITLES = {
    "libgc": "vmarena against libgc",
    "malloc": "vmarena against malloc and free, in place of libgc",
    "libgc, no tracker": "vmarena with no tracker against libgc",
    "malloc, no tracker": "vmarena with no tracker against malloc and free, in place of libgc",
    "libgc, cards": "vmarena with cards against libgc",
    "malloc, cards": "vmarena with cards against malloc and free, in place of libgc",
    "tracking": "The default tracker against none",
    "tenfold idle": "Ten times as many idle things against the usual number",
    "sleeping threads": "Processor time beside 200 sleeping threads against alone",
    "first reservation": "The default first reservation against a pre-sized arena",
    "tenfold heap": "Ten times the live heap and the work against the usual size",
    "8 GiB heap": "A live heap of 8 GiB against one of 800 MiB",
    "busy thread": "Beside a busy Python thread against alone",
    "busy process": "Beside a busy Python thread against beside a busy process",
    "slots": "Structs and arrays against a class with `__slots__` and lists",
    "containers": "A program on the arena's containers against the same on Python's",
    "copying": "Copying numbers between a buffer and a container against memcpy",
    "queens": "Decision diagrams in an arena against the same in plain Python",
    "join": "An extension's call on Structs against the same on a reference-counted type",
    "area roots": "Making and destroying an area root against malloc and free",
    "tenfold roots": "An area root among 60,000 against one among 6,000",
    "walks": "A walk from C against a bare loop over the skip method",
    "two threads": "Two free threads in one arena against one, for the same work",
    "python cycles": "Cycles through both heaps against cycles in Python's alone",
}
FIGURE_NAMES = {
    "seconds": "time",
    "peak_rss": "peak RSS",
    "stall": "longest stall",
    "pause": "a minor",
    "per_object": "cost per object",
    "memory": "memory",
    "collect": "full collection",
    "make": "making an object",
    "handle": "a handle, against an object",
    "read_number": "reading a number",
    "write_number": "writing a number",
    "read_reference": "following a reference",
    "write_reference": "storing a reference",
    "read_str": "reading a str",
    "read_number_item": "reading an array's number",
    "read_reference_item": "following an array's reference",
    "fill_array": "filling an array",
    "fill_list": "filling a list",
    "new_array": "making an array",
    "new_list": "making a list",
    "copy_array": "copying from an array",
    "copy_list": "copying from a list",
}
FIGURES_IN_BYTES = ("peak_rss", "memory", "handle")


@dataclass(frozen=True)
class Row:
    comparison: str
    case: str
    figure: str
    labels: tuple[str, str]
    measured: float
    baseline: float
    target: Target | None
    stalls: tuple[float, float] | None  # of the same two sides

    @property
    def is_missed(self) -> bool:
        if self.target is None:
            return False
        return not self.target.is_met(self.measured, self.baseline, self.stalls)

    def cells(self) -> list[str]:
        verdict = "" if self.target is None else "**no**" if self.is_missed else "yes"
        return [
            self.case,
            FIGURE_NAMES[self.figure],
            f"{self.measured / self.baseline:.3f}" if self.baseline else "",
            format_figure(self.figure, self.measured),
            format_figure(self.figure, self.baseline),
            str(self.target or ""),
            verdict,
        ]


def format_figure(figure: str, value: float) -> str:
    if figure in FIGURES_IN_BYTES:
        return format_bytes(value)
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("us", 1e-6)):
        if value >= size:
            return f"{value / size:.4g} {unit}"
    return f"{value * 1e9:.4g} ns"


def format_table(rows: list[Row]) -> list[str]:
    """Lay out rows of one comparison, padded so that a terminal shows them well too."""
    heading = ["workload", "figure", "ratio", *rows[0].labels, "at most", "met"]
    table = [heading, *(row.cells() for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    return [f"| {' | '.join(map(str.ljust, cells, widths))} |" for cells in table]


def format_report(rows: list[Row]) -> list[str]:
    lines = []
    for comparison in dict.fromkeys(row.comparison for row in rows):
        table = format_table([row for row in rows if row.comparison == comparison])
        lines += ["", f"### {TITLES[comparison]}", "", *table]
    return lines
