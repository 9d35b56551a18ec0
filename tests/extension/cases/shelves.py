"""A container of every kind of item, for shelving.c."""

import vmarena as va


class Term(va.Struct):
    number: va.i16
    name: str = ""
    next: "Term | None" = None


class Shelf(va.Struct):
    numbers: va.List[va.i16]
    terms: va.List[Term]
    words: va.List[str | None]
    watched: va.List[va.Weak[Term]]
    objects: va.List[object]
    by_word: va.Dict[str, va.List[va.i16]]
    by_term: va.Dict[Term, float]
    by_number: va.Dict[va.f32, va.Weak[Term]]
    texts: va.Dict[bytes, str]
    table: va.Unique[Term]


TYPES = (Shelf, va.List[Term | None])

if __name__ == "__main__":
    with open("shelves.h", "w", encoding="utf-8") as header:
        header.write(va.c_header(*TYPES))
