"""Directed graphs with no owner: a vertex lasts for as long as something can reach it."""

from ._graph import Graphs
from .structs import Edge, Vertex

__all__ = ["Edge", "Graphs", "Vertex"]
