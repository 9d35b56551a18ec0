"""The pieces of C that a generated header is made of."""

from ..objects.kinds import Kind, Reference, Scalar, Text, WeakReferent
from ..objects.layout import StructShape
from .binding import POINT_RANKS
from .declarations import Declaration, declaration_of, kind_name, target_shape

_POINTS = dict(zip(POINT_RANKS, ("VMARENA_EXACT_", "VMARENA_LEAF_", "VMARENA_WEAK_"), strict=True))
HEAP = "const vmarena_structs_s *heap"


def pointer_to(kind: Reference) -> str:
    shape = target_shape(kind.targets[0]) if len(kind.targets) == 1 else None
    return f"struct {declaration_of(shape).name} *" if shape else "void *"


def stored_type(kind: Kind) -> str:
    """Ready for a name to be appended."""
    if isinstance(kind, Scalar):
        name = kind_name(kind)
        other = {"f32": "float ", "f64": "double ", "bool": "bool "}
        return other.get(name) or f"{'u' * (name[0] == 'u')}int{name[1:]}_t "
    if isinstance(kind, Reference):
        return pointer_to(kind)
    if isinstance(kind, WeakReferent):
        return "const struct vmarena_cell_s_ *"
    return "const struct vmarena_text_s *" if isinstance(kind, Text) else "void *"


def function(result: str, name: str, parameters: str, statement: str) -> str:
    gap = " " * (not result.endswith("*"))
    return f"static inline {result}{gap}{name}({parameters}) {{\n    {statement};\n}}\n"


def point(declaration: Declaration) -> str:
    return f"heap->points_[{_POINTS[declaration.shape.layout.rank]}]"


def layout(declaration: Declaration) -> str:
    return f"heap->{declaration.name}_" + "._vm_layout" * isinstance(declaration.shape, StructShape)
