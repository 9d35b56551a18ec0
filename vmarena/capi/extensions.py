"""The cold calls that vmarena adds for extensions."""

from ..collector.attachments import attach
from .arguments import arena_at
from .dispatch import with_result


@with_result
def vmarena_attach(arena: int) -> None:
    attach(arena_at(arena)._heap)
