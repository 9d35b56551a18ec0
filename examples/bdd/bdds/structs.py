"""What Python and C share. setup.py writes their header."""

import vmarena as va


class Node(va.Struct, frozen=True):
    """If the variable is set then `high`, and otherwise `low`. A constant has neither."""

    variable: va.u32
    low: "Node | None" = None
    high: "Node | None" = None


class Call(va.Struct, frozen=True):
    """The arguments of `combine`. Interning them makes one key of the three."""

    decisive: Node
    left: Node
    right: Node


class Tables(va.Struct):
    nodes: va.Unique[Node] = va.field(default_factory=va.Unique)
    calls: va.Unique[Call] = va.field(default_factory=va.Unique)
    results: va.Dict[Call, Node] = va.field(default_factory=dict)
