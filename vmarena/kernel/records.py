"""The headers' structs. Nearly every member is one word, pointers included."""

import ctypes
from ctypes import c_size_t
from typing import Any

from .constants import EVENTS, GAPS, PAUSE_BUCKETS, RETIRED, ROVERS


def _words(names: str) -> list[tuple[str, Any]]:
    return [(name, c_size_t) for name in names.split()]


class Link(ctypes.Structure):
    _fields_ = _words("next previous")


class Rung(ctypes.Structure):
    _fields_ = _words("live nursery_min nursery_max headroom patience pace step")


class Plan(ctypes.Structure):
    _fields_ = _words(
        "nursery_min nursery_max pause_time headroom patience pace live_low live_high markers "
        "reserve most_waste at_limit scavenge has_scanners is_inspected tracing stress "
        "rungs rung_count most_occupied sparse"
    )


class Figures(ctypes.Structure):
    _fields_ = _words(
        "state committed commit_limit gifts flips minors majors allocated copied young old manual "
        "budget live kept occupied promoted major_ended major_time marking notices untracked "
        "made_in_c unpinned scan_result pauses pause_total pause_longest"
    )


class Event(ctypes.Structure):
    _fields_ = _words("kind start duration condemned survived in_use live")


class History(ctypes.Structure):
    _fields_ = (("events", Event * EVENTS), ("buckets", ctypes.c_uint32 * PAUSE_BUCKETS))


class Chunk(ctypes.Structure):
    _fields_ = _words(
        "base capacity size blocks bitmaps owners tracking page is_virtual is_executable "
        "fence_low fence_high next first_free session"
    )


class Index(ctypes.Structure):
    _fields_ = _words("shift mask slots chunk_count")


class Cursor(ctypes.Structure):
    _fields_ = _words("base scanned next limit block starts following")


class Pattern(ctypes.Structure):
    _fields_ = (("bytes", ctypes.c_char_p), ("size", c_size_t))


class Patterns(ctypes.Structure):
    _fields_ = (
        ("fence", Pattern),
        ("free", Pattern),
        *_words("lead damage where retirements"),
        ("retired", c_size_t * RETIRED),
    )


class Space(ctypes.Structure):
    _fields_ = (
        ("link", Link),
        *_words("signature arena pool flags rank alignment header unit fences patterns format"),
        *_words("scan skip forward is_forwarded"),
        ("roomy", Link),
        *_words("listed"),
        ("rovers", c_size_t * ROVERS),
        ("has_lapped", c_size_t),
        ("copy", Cursor),
    )


class Gap(ctypes.Structure):
    _fields_ = [(name, ctypes.c_uint16) for name in ("base", "filled", "limit")]


class Stretch(ctypes.Structure):
    _fields_ = _words("next limit first stop position")


class Guard(ctypes.Structure):
    _fields_ = (("shared", c_size_t * 3), *_words("reserved size signature"))


class Point(ctypes.Structure):
    _fields_ = (
        ("shared", c_size_t * 3),
        ("link", Link),
        *_words("signature space is_for_tables"),
        ("guard", Guard),
        ("filling", Link),
        *_words("block recorded end trapped is_for_handles pause_delay in_stretch"),
        ("stretch", Stretch),
        *_words("unfinished segment gap gap_count"),
        ("gaps", Gap * GAPS),
    )


class Thread(ctypes.Structure):
    _fields_ = (("link", Link), ("os", c_size_t))


class Root(ctypes.Structure):
    _fields_ = (
        ("link", Link),
        *_words("kind rank scan base limit closure size"),
        ("tag", c_size_t * 2),
        *_words("thread has_own_scanner signature arena"),
        ("branch", c_size_t * 2),
        ("peers", Link),
    )


class Pin(ctypes.Structure):
    _fields_ = (("link", Link), *_words("object lane node"))


class Layout(ctypes.Structure):
    _fields_ = _words("size item_size rank reference_count reference_offsets")


class Object(ctypes.Structure):
    _fields_ = _words("reference size space")


class Tally(ctypes.Structure):
    _fields_ = _words("layout pool objects bytes")


class Region(ctypes.Structure):
    _fields_ = _words("base limit space")


class Walk(ctypes.Structure):
    _fields_ = _words("regions count pool kind step closure size result is_done")


class Edge(ctypes.Structure):
    _fields_ = _words("holder target")


class Transform(ctypes.Structure):
    _fields_ = _words("pairs count is_applied")


class Node(ctypes.Structure):
    _fields_ = (
        *_words("object token mirror"),
        *((name, ctypes.c_uint32) for name in ("first_edge", "edge_count", "references")),
        *((name, ctypes.c_bool) for name in ("matters", "is_kept", "is_doomed")),
    )


class Inquiry(ctypes.Structure):
    _fields_ = _words("capacity nodes edges table node_count edge_count fits is_confirmed stage")


class Verdict(ctypes.Structure):
    _fields_ = (*_words("objects bytes fault"), ("where", Edge))


class Python(ctypes.Structure):
    _fields_ = _words("dispatch postpone handle_type running_state thread_offset")


class Call(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        *_words("words count context result done is_patient has_begun is_silent is_misuse"),
    )


class Spec(ctypes.Structure):
    _fields_ = (
        *_words("name"),
        *((name, ctypes.c_int) for name in ("size", "item_size", "flags")),
        *_words("slots"),
    )


class Getset(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), *_words("get set doc closure"))


class Field(ctypes.Structure):
    _fields_ = (
        ("getset", Getset),
        *_words("owner name fallback place kind offset size is_optional part"),
        *_words("classes class_count containers container_count client_type"),
    )


class Shape(ctypes.Structure):
    _fields_ = (
        ("layout", Layout),
        *_words("type base form fields field_count positional_count is_frozen"),
        ("storage", c_size_t * 2),
        *_words("chains element"),
        ("secret", ctypes.c_uint64 * 2),
    )


class Handle(ctypes.Structure):
    _fields_ = (("pin", Pin), *_words("shape"))


class Host(ctypes.Structure):
    _fields_ = (
        *_words("arena memory anchors shapes handle_type iterator_type mirror_type size_of box"),
        *_words("is_ending payload_count payload_weight boxes_made"),
        *_words("count_limit weight_limit time_limit"),
        ("entries", Link),
    )


class Table(ctypes.Structure):
    """The start of vmarena_table_s."""

    _fields_ = _words(
        "version cold ap_fill ap_trip alloc release written "
        "scan_area scan_area_masked scan_area_tagged scan_area_tagged_or_zero"
    )
