"""How an extension reaches the function table, and the cold call that is there for its sake."""

import ctypes

from ..collector.attachments import attach
from ..kernel.library import kernel
from . import shutdown
from .arguments import arena_at
from .dispatch import with_result


@with_result
def vmarena_attach(arena: int) -> None:
    attach(arena_at(arena)._heap)


def table_capsule() -> object:
    name = b"vmarena._C_API"
    shutdown.keep_for_ever(name)  # a capsule does not copy its name
    signature = ctypes.PYFUNCTYPE(
        ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
    )
    return signature(("PyCapsule_New", ctypes.pythonapi))(kernel.table(), name, None)
