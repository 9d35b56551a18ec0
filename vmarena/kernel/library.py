"""Finding and loading the native library."""

import ctypes
import os
import sys
from typing import Any

from ..version import __version__
from . import interpreter
from .records import Table

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_NAME = "libvmarena" + {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")

# The result and then the arguments: void, int, word, pointer, text or Python object. A null result
# is 0. An object is passed by its id, as ctypes would ask for its class and so run a proxy's code.
SIGNATURES = {
    "version": "t",
    "start": "v",
    "now": "w",
    "probe_tracker": "tpw",
    "arena_size": "ww",
    "workspace_size": "w",
    "open": "vppwww",
    "close": "vp",
    "add_chunk": "vppp",
    "give": "wppww",
    "fence": "vppww",
    "settle": "wpwww",
    "take_back": "vpww",
    "has_room": "wppw",
    "set_plan": "vpp",
    "set_state": "vpw",
    "distrust": "vp",
    "postpone": "vpw",
    "read": "vppp",
    "link": "vpwp",
    "unlink": "vpwp",
    "charge": "wpw",
    "refund": "vpw",
    "link_root": "wppp",
    "list_roots": "wppw",
    "thread_retain": "p",
    "thread_release": "vp",
    "collect": "vpwwp",
    "keep_dropped": "vpw",
    "occupancy": "vpp",
    "reserve": "wpw",
    "commit": "wp",
    "alloc": "wppw",
    "free": "tppw",
    "check_patterns": "tpwpw",
    "scan_frames": "ippw",
    "object_around": "ppp",
    "list_pins": "wppw",
    "space_at": "pppp",
    "space_size": "vppp",
    "list_regions": "wppw",
    "list_objects": "wppp",
    "tally": "wppp",
    "list_edges": "wpppwp",
    "walk": "vpp",
    "verify": "wppwpp",
    # native/python/
    "adopt_api": "vp",
    "type_spec": "pw",
    "table": "p",
    "start_guest": "ppwpw",
    "connect": "vp",
    "hold_newcomers": "vw",
    "newcomers": "w",
    "bar_other_threads": "w",
    "disconnect": "v",
    "set_error": "vp",
    "take_appeals": "wpp",
    "host": "vppppp",
    "owner": "opp",
    "describe": "vp",
    "find": "oppp",
    "unwrap": "pppp",
    "new_struct": "oppp",
    "new_container": "oppwp",
    "iterate": "opw",
    "splice": "opwwppwp",
    "thin": "opwwww",
    "reverse": "op",
    "copy_slice": "opwwp",
    "storage": "oppp",
    "intern": "opp",
    "merge": "oppp",
    "hold": "wppp",
    "payload": "op",
    "add_finalizer": "opp",
    "deliver": "op",
    "release_entries": "vp",
    "list_payloads": "vpwp",
    "make_young": "vpp",
    "suspect": "wpp",
    "make_mirrors": "vp",
    "end_inquiry": "vp",
}
_RESULTS = {
    "v": None,
    "i": ctypes.c_int,
    "w": ctypes.c_size_t,
    "p": ctypes.c_size_t,
    "t": ctypes.c_char_p,
    "o": ctypes.py_object,
}
_ARGUMENTS: dict[str, Any] = {"w": ctypes.c_size_t, "p": ctypes.c_void_p}

# Only these let go of the GIL, since getting it back takes 5 ms when another thread is busy.
_SLOW = {"collect", "verify", "walk"}


def _find_directory() -> str:
    """In a checkout the source folder shadows the installed package, which has the library."""
    for folder in (_PACKAGE, *(os.path.join(entry, "vmarena") for entry in sys.path)):
        if os.path.isfile(os.path.join(folder, "_native", _NAME)):
            return os.path.abspath(os.path.join(folder, "_native"))
    raise ImportError(f"vmarena's {_NAME} has not been built: run `pip install .` in its checkout")


def _is_stale(stamp: str) -> bool:
    """The stamp is a version and a fingerprint, which only a checkout has the sources to check."""
    version, _, fingerprint = stamp.partition("+")
    native = os.path.join(os.path.dirname(_PACKAGE), "native")
    if version != __version__ or not os.path.isfile(os.path.join(native, "seam.h")):
        return version != __version__
    from hashlib import sha256  # not at the top, as an installed package need not pay for these
    from pathlib import Path

    digests = sorted(sha256(path.read_bytes()).hexdigest() for path in Path(native).rglob("*.[ch]"))
    return sha256(";".join(digests).encode()).hexdigest() != fingerprint


def _load(path: str) -> ctypes.PyDLL:
    library, slow = ctypes.PyDLL(path), ctypes.CDLL(path)
    stale = f"{path} was not built from the sources of {_PACKAGE}: install it again"
    for name, codes in SIGNATURES.items():
        try:
            function = (slow if name in _SLOW else library)[f"vmk_{name}"]
        except AttributeError:
            raise ImportError(stale) from None
        function.restype = _RESULTS[codes[0]]
        function.argtypes = [_ARGUMENTS[code] for code in codes[1:]]
        setattr(library, name, function)
    if _is_stale(library.version().decode()):
        raise ImportError(stale)
    library.start()
    library.adopt_api(ctypes.byref(interpreter.api()))
    return library


directory = _find_directory()
path = os.path.join(directory, _NAME)
kernel = _load(path)
table = Table.from_address(kernel.table())
