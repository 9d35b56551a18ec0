import os
import platform

import psutil
import pytest

from .driver.programs import Peer
from .driver.report import format_report
from .driver.runner import QUICK_SCALE, ReportedClock, Results, Runner

RESULTS = pytest.StashKey[Results]()
DEFAULT_ROUNDS = 5


def pytest_addoption(parser):
    add = parser.getgroup("vmarena benchmarks").addoption
    add("--rounds", type=int, help=f"runs of each side ({DEFAULT_ROUNDS}, or 1 with --quick)")
    add("--quick", action="store_true", help="scale every workload down, for a smoke run")
    add("--enforce-targets", action="store_true", help="fail when a target is missed")
    add("--huge", action="store_true", help="also run with a live heap of 8 GiB")
    add(
        "--peer",
        choices=("auto", "libgc", "malloc"),
        default="auto",
        help="what to compare with (auto: libgc if it is installed)",
    )


def pytest_configure(config):
    options = config.option
    if options.rounds is not None and options.rounds < 1:
        raise pytest.UsageError(f"--rounds must be at least 1, not {options.rounds}.")
    if options.quick and options.enforce_targets:
        raise pytest.UsageError("Targets hold only at full size: drop --quick to enforce them.")
    rounds = options.rounds or (1 if options.quick else DEFAULT_ROUNDS)
    if options.benchmark_disable and not options.benchmark_enable:
        rounds = 1
    config.stash[RESULTS] = Results(rounds, options.quick, options.enforce_targets)


def pytest_collection_modifyitems(items):
    for item in items:
        if "runner" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.benchmark(timer=ReportedClock.read))


@pytest.fixture(scope="session")
def results(pytestconfig):
    return pytestconfig.stash[RESULTS]


@pytest.fixture(scope="session")
def scale(results):
    return QUICK_SCALE if results.is_quick else 1.0


@pytest.fixture(scope="session")
def peer(pytestconfig, tmp_path_factory):
    peer = Peer(tmp_path_factory.mktemp("peer"), pytestconfig.option.peer)
    if peer.name != "libgc" and pytestconfig.option.enforce_targets:
        pytest.fail("The targets are set against libgc: install it to enforce them.", pytrace=False)
    return peer


@pytest.fixture
def runner(benchmark, results, tmp_path):
    # Programs run away from the checkout, whose source folder would shadow the installed package.
    return Runner(benchmark, results, tmp_path)


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    results = config.stash[RESULTS]
    if not results.rows:
        return
    conditions = [
        f"Medians of interleaved runs, {results.rounds} of each side.",
        f"{platform.system()} {platform.release()} on {platform.machine()},"
        f" {os.cpu_count()} processors, {psutil.virtual_memory().total / 2**30:.0f} GiB,"
        f" Python {platform.python_version()}.",
        *(f"{name}={value}" for name, value in os.environ.items() if name.startswith("VMARENA_")),
    ]
    if results.is_quick:
        conditions.append("A quick run checks the answers; its figures mean nothing.")
    terminalreporter.section("results")
    for line in conditions + format_report(results.rows):
        terminalreporter.line(line)
