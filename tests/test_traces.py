"""Writing traces, and plotting them."""

import gzip
import itertools
import json
import os
import random
import shutil
import sys
from collections import Counter

import pytest
from support.cycles import chain_of_links
from support.programs import ROOT, run_c, run_python

import vmarena as va
from vmarena.cli import main, plot
from vmarena.introspect import telemetry
from vmarena.introspect.trace_reading import read_trace

SAMPLE = ROOT / "tests" / "data" / "trace-version-1.json"  # every later release must open it


def checked_events(path):
    """They follow the rules of Chrome's trace-event format."""
    document = json.loads(path.read_text())
    assert document["otherData"]["format"] == "vmarena" and document["otherData"]["version"] == 1
    events, free_from, spans = document["traceEvents"], Counter(), {}
    for event in events:
        assert type(event["pid"]) is type(event["tid"]) is int and event["ts"] >= 0
        if event["ph"] == "X":  # none overlaps another on its thread
            assert event["ts"] >= free_from[event["tid"]] - 0.001 and event["dur"] >= 0
            free_from[event["tid"]] = event["ts"] + event["dur"]
        elif event["ph"] == "C":
            assert event["id"] == str(event["tid"])
            assert {type(value) for value in event["args"].values()} == {int}
        elif event["ph"] == "b":
            assert spans.setdefault((event["cat"], event["id"]), event) is event
        elif event["ph"] == "e":
            assert spans.pop((event["cat"], event["id"]))["ts"] <= event["ts"]
        else:
            assert (event["ph"], event["name"]) == ("M", "thread_name")
    assert not spans
    return events


def named(events, name):
    return [event for event in events if event["name"] == name]


def pauses_by_arena(events):
    return list(Counter(event["tid"] for event in events if event["ph"] == "X").values())


def test_a_trace_has_every_pause_and_collection_and_the_ledgers_figures(arena, tmp_path):
    path, arena.commit_limit = tmp_path / "t.json", "64MiB"
    arena.collect(), arena.release()
    with arena.trace(path) as trace:
        before, kept = arena.stats(), chain_of_links(arena, 20_000)
        arena.start_collect()
        while arena.stats().collecting:
            arena.step(1e-6)
        for _ in range(300):
            arena.collect()
        trace.flush()
        events, stats = checked_events(path), arena.stats()
    assert pauses_by_arena(events) == [stats.pauses - before.pauses]
    assert len(named(events, "collection")) == 2 * 301 and len(named(events, "major")) == 1
    assert named(events, "slice")[0]["ts"] == named(events, "collection")[0]["ts"]
    last = named(events, "memory")[-1]["args"]
    assert last.pop("rss") > 0 and kept.next
    assert last == {
        **{"reserved": stats.reserved, "committed": stats.committed, "live": stats.live},
        **{"spare": stats.spare_committed, "limit": 64 << 20},
    }
    text = path.read_text()
    arena.collect()
    assert path.read_text() == text


def test_a_trace_that_cannot_be_written_says_so_and_harms_nothing(arena, tmp_path):
    with pytest.raises(FileNotFoundError):
        arena.trace(tmp_path / "missing" / "t.json")
    (folder := tmp_path / "folder").mkdir()
    trace = arena.trace(folder / "t.json")
    shutil.rmtree(folder)
    with pytest.warns(RuntimeWarning, match="The trace has stopped"):
        trace.flush()
    arena.collect()
    assert trace.closed


def test_c_arenas_share_one_trace_that_is_whole_after_exit(tmp_path):
    path = tmp_path / "t.json"
    path.write_text("an older file " * 100_000)
    done = run_c("traced", "two_arenas_and_an_exit", env={"VMARENA_TRACE": str(path)})
    first, second = pauses_by_arena(checked_events(path))
    assert first >= 1 and second >= int(done.stdout)


@pytest.mark.parametrize("how", ["spawn", *["fork"] * hasattr(os, "fork")])
def test_a_child_process_writes_a_file_of_its_own(tmp_path, how):
    code = """
        import os, subprocess, sys
        import vmarena as va

        arena = va.Arena()
        arena.collect()
        if sys.argv[1] == "spawn":
            child = "import vmarena as va; a = va.Arena(); [a.collect() for _ in range(5)]"
            subprocess.run([sys.executable, "-c", child], check=True)
        elif os.fork():
            os.wait()
        else:
            [arena.collect() for _ in range(5)]
            sys.exit()
        arena.collect()
    """
    run_python(code, how, env={"VMARENA_TRACE": str(tmp_path / "t.json")})
    child, parent = sorted(tmp_path.iterdir())
    assert parent.name == "t.json" and len(named(checked_events(parent), "full")) == 2
    assert child.name == f"t.{checked_events(child)[0]['pid']}.json"
    assert len(named(checked_events(child), "full")) in (5, 6)  # one may not have been written yet


# ---- Plotting ----


def test_the_stored_sample_plots_every_figure_and_pause(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    events = checked_events(SAMPLE)
    assert main(["plot", str(SAMPLE), "-o", str(tmp_path / "t.png")]) == 0
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG") and not capsys.readouterr().err
    above, below = plot.draw(read_trace(SAMPLE)[0]).axes
    lines = {line.get_label(): list(line.get_ydata()) for line in above.lines}
    assert len(lines) == 6
    for label, name in {"committed": "committed", "process RSS": "rss", "spare": "spare"}.items():
        assert lines[label] == [event["args"][name] / 2**20 for event in named(events, "memory")]
    assert len(below.lines) == 5
    assert [sum(len(line.get_xdata()) for line in below.lines)] == pauses_by_arena(events)


REWRITES = {
    "re-indented": lambda text: json.dumps(json.loads(text), indent=2, sort_keys=True).encode(),
    "one line": lambda text: json.dumps(json.loads(text), separators=(",", ":")).encode(),
    "BOM and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
}


def count_points(arenas):
    return sum(
        len(v) for one in arenas.values() for v in [*one.sizes.values(), *one.pauses.values()]
    )


@pytest.mark.parametrize("rewrite", REWRITES.values(), ids=REWRITES)
def test_a_rewritten_trace_reads_the_same_and_half_of_it_reads_half(tmp_path, rewrite):
    path, data = tmp_path / "t.json", rewrite(SAMPLE.read_text())
    path.write_bytes(data)
    assert read_trace(path) == read_trace(SAMPLE)
    path.write_bytes(data[: len(data) // 2 + 1])
    arenas, is_whole = read_trace(path)
    assert not is_whole and 0.3 < count_points(arenas) / count_points(read_trace(SAMPLE)[0]) < 0.7


def test_damage_costs_only_the_events_that_it_touches(tmp_path):
    path, chance, whole = tmp_path / "t.json", random.Random(1), count_points(read_trace(SAMPLE)[0])
    junk = [b"\0" * 40, b"\xff\xfe", b"{", b"}", b'"', b"-", b"e999", b"9" * 400, b"[" * 5000]
    for piece in itertools.islice(itertools.cycle(junk), 180):
        data = bytearray(SAMPLE.read_bytes())
        at = chance.randrange(80, len(data))
        data[at : at + chance.randrange(40)] = piece
        path.write_bytes(data)
        assert count_points(read_trace(path)[0]) >= whole - 12


def test_a_cut_off_trace_is_plotted_with_a_note(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    (tmp_path / "t.json").write_bytes(SAMPLE.read_bytes()[:700])
    assert main(["plot", str(tmp_path / "t.json")]) == 0 and (tmp_path / "t.png").exists()
    assert "cut off or damaged" in capsys.readouterr().err


HEADER = b'{"otherData": {"format": "vmarena", "version": %d}, "traceEvents": ['
REFUSED = {
    "is empty": b" \n",
    "no event is whole": HEADER % 1 + b'{"name": "thr',
    "has no events": HEADER % 1 + b"]}",
    "format 2": HEADER % 2 + b"]}",
    "another program's trace": b'{"traceEvents": [{"ph": "X", "name": "paint", "ts": 1}]}',
    "not a vmarena trace": b"\x89PNG\r\n{}\0\0\0",
    "compressed": gzip.compress(b"{}"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_with_nothing_to_plot_gets_its_cause(tmp_path, capsys, cause):
    (tmp_path / "t.json").write_bytes(REFUSED[cause])
    assert main(["plot", str(tmp_path / "t.json")]) == 1 and cause in capsys.readouterr().err
    assert not (tmp_path / "t.png").exists()


def test_plot_names_its_other_problems(tmp_path, capsys, monkeypatch):
    path = str(shutil.copy(SAMPLE, tmp_path))
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    for arguments, words in [
        ([path + "x"], "No such file"),
        ([path, "-o", path], "would overwrite the trace"),
        ([path, "--arena", "7"], "no arena 7, only 1"),
        ([path], 'pip install "vmarena[plot]"'),
    ]:
        assert main(["plot", *arguments]) == 1 and words in capsys.readouterr().err


def test_of_many_arenas_the_busiest_are_drawn(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("VMARENA_TRACE", path := str(tmp_path / "t.json"))
    for collections in (1, 9, 9, 1, 9, 9):
        with va.Arena() as arena:
            [arena.collect() for _ in range(collections)]
    chosen = plot._choose(read_trace(path)[0], None)
    assert [len(history.pauses["full"]) for history in chosen.values()] == [9] * 4
    assert "4 of 6 arenas" in capsys.readouterr().err


def test_a_change_of_the_telemetry_filter_that_is_cut_short_can_be_made_again(monkeypatch, arena):
    def interrupt_once(engine):
        if interrupts:
            raise interrupts.pop()

    interrupts = [KeyboardInterrupt()]
    monkeypatch.setattr(telemetry, "_filter", 0b0110)
    monkeypatch.setattr(telemetry, "follow", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        telemetry.control_filter(0b0011, 0b1001)
    assert telemetry.control_filter(0b0011, 0b1001) == 0b0110
    assert telemetry.control_filter(0, 0) == 0b1101


def test_the_plot_names_the_types_that_take_the_memory(arena, tmp_path):
    with arena.trace(tmp_path / "trace.json"):
        index = arena.dict(str, va.List[va.u32], {"word": arena.list(va.u32, range(1 << 18))})
        arena.collect()
        index.clear()
    arenas = read_trace(tmp_path / "trace.json")[0]
    lines = plot.draw(arenas).axes[1].lines
    assert [line.get_label() for line in lines] == ["List[u32]", "Dict[str, List[u32]]", "str"]
    assert len(lines[0].get_ydata()) == 2 and 1 <= lines[0].get_ydata()[0] < 2
