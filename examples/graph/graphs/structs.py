"""The one declaration of the objects, for Python and for Cython."""

import vmarena as va


class Vertex(va.Struct):
    name: str = ""
    edges: "Edge | None" = None
    data: object = None
    # What a search leaves behind. The trail must not keep its vertices alive.
    search: va.u64 = 0
    came_from: "va.Weak[Vertex]" = None


class Edge(va.Struct):
    target: Vertex
    next: "Edge | None" = None


TYPES = (Vertex, va.Array[Vertex])
