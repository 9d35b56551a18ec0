"""What the scripts share: their arguments, their measurements and the line of figures."""

import argparse
import contextlib
import gc
import sys
import time
import timeit
from pathlib import Path
from statistics import median

import psutil

SAMPLES = 5


def parse_heap_and_scale(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("heap", choices=("vmarena", "python"))
    parser.add_argument("scale", type=float, nargs="?", default=1.0)
    arguments = parser.parse_args()
    return arguments.heap, arguments.scale


def peak_resident_bytes():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux ru_maxrss survives exec, so it could be the parent's peak.
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024


def resident_bytes():
    return psutil.Process().memory_info().rss


def measure_program(program):
    """Its memory is the most that it added to the RSS. On Linux, any earlier peak is forgotten."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    before, started = resident_bytes(), time.perf_counter()
    checksum = program()
    seconds = time.perf_counter() - started
    print_figures(checksum, seconds=seconds, memory=peak_resident_bytes() - before)


def time_statement(statement, repetitions, names):
    """Seconds for one execution as timeit gives them, but with Python's collector left on."""
    local_names = "".join(f"{name} = names[{name!r}]\n" for name in names)
    timer = timeit.Timer(statement, f"{local_names}gc.enable()", globals={"names": names, "gc": gc})
    return median(timer.repeat(SAMPLES, repetitions)) / repetitions


def print_figures(checksum, **figures):
    print(f"checksum={checksum:x}", *(f"{name}={value}" for name, value in figures.items()))
