"""The cold half of the C interface. A function in the headers runs the one of its name here."""

from . import arenas, extensions, pools, roots, walks
from .dispatch import connect

__all__ = ["arenas", "connect", "extensions", "pools", "roots", "walks"]
