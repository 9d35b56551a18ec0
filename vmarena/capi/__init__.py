"""The cold half of the C interface. A function in the headers runs the one of its name here."""

from . import arenas, pools, roots, walks
from .dispatch import connect

__all__ = ["arenas", "connect", "pools", "roots", "walks"]
