"""A graph kept twice: in an arena, and as plain Python. Each vertex is known by its number."""

from dataclasses import dataclass, field

import vmarena as va

TUNNEL = 400  # links, so that marking takes several slices to get through one


class Link(va.Struct):
    next: "Link | None" = None
    end: "Vertex | None" = None


class Vertex(va.Struct):
    number: int
    children: "va.Array[Vertex]"
    samples: va.Array[va.u8]
    text: str
    payload: object = None
    left: "Vertex | None" = None
    tunnel: Link | None = None
    friend: "va.Weak[Vertex]" = None


@dataclass
class WeakEdge:
    target: int
    may_be_cleared: bool = False


@dataclass
class Plain:
    width: int
    samples: bytes
    text: str
    payload: object
    edges: dict = field(default_factory=dict)  # from "left", "tunnel" or a child's index
    friend: WeakEdge | None = None


def follow(vertex, edge):
    if edge == "left":
        return vertex.left
    if edge != "tunnel":
        return vertex.children[edge]
    link = vertex.tunnel
    while link and link.next:
        link = link.next
    return link and link.end


def point(arena, vertex, edge, target):
    if edge == "left":
        vertex.left = target
    elif edge != "tunnel":
        vertex.children[edge] = target
    else:
        link = target and arena.new(Link, end=target)
        for _ in range(TUNNEL if target else 0):
            link = arena.new(Link, next=link)
        vertex.tunnel = link


class Model:
    def __init__(self, arena):
        self.arena = arena
        self.plain = {}
        self.held = {}  # handles
        self.roots = []

    def make(self, width, size):
        number = len(self.plain) + 1
        plain = Plain(
            width,
            samples=(number.to_bytes(3, "little") * size)[:size],
            text=f"é{number}" * (number % 5),
            payload=[number] if number % 4 == 0 else None,
        )
        samples = self.arena.array(va.u8, size)
        samples.buffer[:] = plain.samples
        vertex = self.arena.new(
            Vertex,
            number=number,
            children=self.arena.array(Vertex, width),
            samples=samples,
            text=plain.text,
            payload=plain.payload and list(plain.payload),
        )
        self.plain[number] = plain
        return vertex

    def routes(self, also=()):
        """For each reachable number, the (holder, edge) by which it was first reached."""
        routes = dict.fromkeys([*self.held, *also], (None, None))
        for root in self.roots:
            for index, target in enumerate(root.targets):
                if isinstance(target, int):
                    routes.setdefault(target, (root, index))
        queue = list(routes)
        for number in queue:
            for edge, target in self.plain[number].edges.items():
                if target not in routes:
                    routes[target] = number, edge
                    queue.append(target)
        return routes

    def fetch(self, number, routes):
        holder, edge = routes[number]
        if holder is None:
            vertex = self.held[number]
        elif isinstance(holder, int):
            vertex = follow(self.fetch(holder, routes), edge)
        else:
            vertex = holder.read(self.arena, edge)
        assert vertex.number == number
        return vertex

    def weak_edges(self):
        edges = [target for root in self.roots for target in root.targets]
        edges += [plain.friend for plain in self.plain.values()]
        return [edge for edge in edges if isinstance(edge, WeakEdge)]

    def compare(self):
        """Check all that can be reached, weakly too. Returns the address of each number seen."""
        addresses, queue = {}, []

        def expect(vertex, target):
            if isinstance(target, WeakEdge):
                target = None if vertex is None and target.may_be_cleared else target.target
            assert (vertex and vertex.number) == target
            if vertex and target not in addresses:
                addresses[target] = va.address(vertex)
                queue.append(vertex)
            assert not vertex or addresses[target] == va.address(vertex)

        for number, vertex in self.held.items():
            expect(vertex, number)
        for root in self.roots:
            for index, target in enumerate(root.targets):
                expect(root.read(self.arena, index), target)
        for vertex in queue:
            plain = self.plain[vertex.number]
            assert (vertex.text, vertex.payload) == (plain.text, plain.payload)
            assert vertex.samples.buffer.tobytes() == plain.samples
            assert len(vertex.children) == plain.width
            for edge in dict.fromkeys(["left", "tunnel", 0, plain.width - 1, *plain.edges]):
                expect(follow(vertex, edge), plain.edges.get(edge))
            expect(vertex.friend, plain.friend)
        queue.clear()  # `expect` is in a cycle, which would keep the handles
        return addresses
