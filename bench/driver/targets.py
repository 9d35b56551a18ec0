"""Every target, as the most that the measured side may take of the side it is compared with."""

from dataclasses import dataclass

MIB = 1 << 20
GIB = 1 << 30
SHORT_STALL = 0.012  # seconds: short enough, whatever the peer's

# Of libgc's time, at default settings.
SHARES = {
    "trees": 0.30,
    "churn": 0.12,
    "vector": 0.40,
    "window": 0.65,
    "full": 0.55,
    "threads": 0.45,
    "table": 0.40,
    "splay": 0.70,
    "persistent": 0.70,
    "buffers": 0.40,
    "graph": 0.80,
}
ALL_WORKLOADS = (*SHARES, "cache", "server", "phases")  # the last three check the rules alone
NO_TRACKER_WORKLOADS = ("trees", "churn", "vector", "window", "full", "threads")
GROWTH_WORKLOADS = (*NO_TRACKER_WORKLOADS, "table", "splay", "persistent")
CARDS_WORKLOADS = ("window", "table", "splay", "persistent")  # These can report their stores.

# How many things of each kind lie idle, before that is multiplied by ten.
IDLE_COUNTS = {
    "queued": 10_000,
    "taken": 10_000,
    "registrations": 10_000,
    "sleeping": 20,
    "exited": 50,
    "points": 500,
    "pools": 500,
    "handles": 10_000,
    "scanners": 100,
}
ROOT_KINDS = ("sleeping", "scanners")  # Each pause has to scan these.

WALKS = ("formatted", "apply", "scan")

CONTAINER_PROGRAMS = ("followers", "word_index")
COPIES = ("fill_array", "fill_list", "new_array", "new_list", "copy_array", "copy_list")

# From Python, against a class with __slots__ or a list.
OPERATIONS = {
    "make": 1,
    "read_number": 4,
    "write_number": 5,
    "read_reference": 8,
    "write_reference": 6,
    "read_str": 8,
    "read_number_item": 8,
    "read_reference_item": 8,
}


def format_bytes(size: float) -> str:
    if size >= GIB:
        return f"{size / GIB:.4g} GiB"
    return f"{size / MIB:.4g} MiB" if size >= MIB // 16 else f"{size:.0f} bytes"


@dataclass(frozen=True)
class Target:
    ratio: float = 0.0
    extra_bytes: int = 0
    or_seconds: float = 0.0  # A time that meets the target, whatever the baseline.
    or_stall_ratio: float = 0.0  # A ratio of the longest stalls that meets it too.

    def is_met(self, measured: float, baseline: float, stalls: tuple[float, float] | None) -> bool:
        if self.or_stall_ratio and stalls and stalls[0] <= self.or_stall_ratio * stalls[1]:
            return True
        return measured <= max(self.ratio * baseline + self.extra_bytes, self.or_seconds)

    def __str__(self) -> str:
        ratio = f"{self.ratio:.3g}" if self.ratio else ""
        extra = format_bytes(self.extra_bytes) if self.extra_bytes else ""
        seconds = f"{self.or_seconds * 1e3:.4g} ms" if self.or_seconds else ""
        stall = f"{self.or_stall_ratio:.3g} of the stall" if self.or_stall_ratio else ""
        return ", or ".join(
            filter(None, [" + ".join(filter(None, [ratio, extra])), seconds, stall])
        )


# The key is (comparison, case, figure).
TARGETS = {
    **{("libgc", name, "seconds"): Target(share) for name, share in SHARES.items()},
    **{("libgc", name, "peak_rss"): Target(1.25, 16 * MIB) for name in ALL_WORKLOADS},
    **{
        ("libgc", name, "stall"): Target(1, or_seconds=SHORT_STALL)
        for name in ALL_WORKLOADS
        if name != "window"
    },
    ("libgc", "window", "stall"): Target(1 / 8),
    **{("tracking", name, "seconds"): Target(1.1, or_stall_ratio=1 / 4) for name in ALL_WORKLOADS},
    **{("libgc, cards", name, "seconds"): Target(1) for name in CARDS_WORKLOADS},
    **{
        ("libgc, cards", name, "stall"): Target(1 / 4, or_seconds=SHORT_STALL)
        for name in CARDS_WORKLOADS
    },
    ("libgc, no tracker", "geometric mean", "seconds"): Target(0.8),
    **{("first reservation", name, "seconds"): Target(1.15) for name in GROWTH_WORKLOADS},
    **{("tenfold heap", name, "per_object"): Target(1.5) for name in GROWTH_WORKLOADS},
    **{("tenfold idle", kind, "seconds"): Target(1.5) for kind in IDLE_COUNTS},
    **{
        ("tenfold idle", kind, "pause"): Target(1.5)
        for kind in IDLE_COUNTS
        if kind not in ROOT_KINDS
    },
    ("sleeping threads", "garbage", "seconds"): Target(3),
    ("8 GiB heap", "window", "peak_rss"): Target(extra_bytes=16 * GIB),
    ("8 GiB heap", "window", "stall"): Target(or_seconds=0.1),
    ("8 GiB heap", "window", "per_object"): Target(1.5),
    ("8 GiB heap", "full", "per_object"): Target(1.5),
    ("busy thread", "trees", "seconds"): Target(1.3),
    ("busy thread", "churn", "seconds"): Target(1.3),
    ("slots", "objects", "memory"): Target(0.36),
    ("slots", "objects", "handle"): Target(extra_bytes=100),
    ("slots", "objects", "collect"): Target(0.25),
    **{("slots", "objects", name): Target(ratio) for name, ratio in OPERATIONS.items()},
    **{("containers", name, "seconds"): Target(2.5) for name in CONTAINER_PROGRAMS},
    **{("containers", name, "memory"): Target(0.7) for name in CONTAINER_PROGRAMS},
    **{("copying", "32 MB", name): Target(2) for name in COPIES},
    ("join", "join", "seconds"): Target(3),
    ("area roots", "6,000 at once", "per_object"): Target(100),
    ("area roots", "60,000 at once", "per_object"): Target(100),
    ("tenfold roots", "area roots", "per_object"): Target(1),
    **{("walks", kind, "seconds"): Target(10) for kind in WALKS},
    ("two threads", "linking", "seconds"): Target(1 / 1.5),
    ("python cycles", "cycles", "seconds"): Target(6),
    ("python cycles", "cycles", "peak_rss"): Target(extra_bytes=300 * MIB),
}
