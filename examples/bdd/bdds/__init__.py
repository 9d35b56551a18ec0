"""Binary decision diagrams, whose unique table and memo cache Python and C share."""

from .diagrams import Diagrams, DiagramsInC
from .plain import PlainDiagrams
from .queens import solve

__all__ = ["Diagrams", "DiagramsInC", "PlainDiagrams", "solve"]
