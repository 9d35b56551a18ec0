"""Every target, as the most that the measured side may take of the side it is compared with."""

from dataclasses import dataclass

MIB = 1 << 20

# The workloads that have targets, and two of other shapes that are only reported.
MAIN_WORKLOADS = ("trees", "churn", "table", "window", "full", "threads")
ALL_WORKLOADS = (*MAIN_WORKLOADS, "buffers", "graph")


@dataclass(frozen=True)
class Target:
    ratio: float = 0.0
    extra_bytes: int = 0

    def is_met(self, measured: float, baseline: float) -> bool:
        return measured <= self.ratio * baseline + self.extra_bytes

    def __str__(self) -> str:
        ratio = f"{self.ratio:g}" if self.ratio else ""
        extra = f"{self.extra_bytes // MIB} MiB" if self.extra_bytes else ""
        return " + ".join(filter(None, [ratio, extra]))


# The key is (comparison, case, figure).
TARGETS = {
    ("libgc", "trees", "seconds"): Target(0.30),
    ("libgc", "churn", "seconds"): Target(0.12),
    ("libgc", "table", "seconds"): Target(0.50),
    ("libgc", "window", "seconds"): Target(0.70),
    ("libgc", "window", "stall"): Target(1 / 8),
    ("libgc", "full", "seconds"): Target(0.70),
    ("libgc", "threads", "seconds"): Target(0.50),
    **{("libgc", name, "peak_rss"): Target(1.25, 16 * MIB) for name in MAIN_WORKLOADS},
    ("libgc, no tracker", "geometric mean", "seconds"): Target(0.8),
    **{("first reservation", name, "seconds"): Target(1.15) for name in MAIN_WORKLOADS},
    **{("tenfold heap", name, "per_object"): Target(1.5) for name in MAIN_WORKLOADS},
    ("8 GiB heap", "window", "per_object"): Target(1.5),
    ("8 GiB heap", "full", "per_object"): Target(1.5),
    ("busy thread", "trees", "seconds"): Target(1.3),
    ("busy thread", "churn", "seconds"): Target(1.3),
    ("slots", "objects", "memory"): Target(0.45),
    ("slots", "objects", "collect"): Target(0.25),
    ("slots", "objects", "make"): Target(6),
    ("slots", "objects", "read_scalar"): Target(4),
    ("python cycles", "cycles", "peak_rss"): Target(extra_bytes=300 * MIB),
}
