"""What the scripts share: their arguments, the peak resident size and the line of figures."""

import argparse
import sys
from pathlib import Path

import psutil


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


def print_figures(checksum, **figures):
    print(f"checksum={checksum:x}", *(f"{name}={value}" for name, value in figures.items()))
