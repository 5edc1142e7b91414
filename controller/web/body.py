"""A page's body in pieces, so that a long one is never held whole."""

import zlib
from collections.abc import Iterable, Iterator
from itertools import chain

_PIECE_BYTES = 2**20
# A longer page is sent as it is made, and so without its length.
_MOST_MEASURED_BYTES = 2**24


class Body:
    """Has one `piece` at a time. Those that were made ahead, to learn the `length`, wait compressed."""

    def __init__(self, texts: Iterable[str]) -> None:
        pieces, packed, size = _pieces(texts), [], 0
        for piece, is_last in pieces:
            size += len(piece)
            if is_last or size > _MOST_MEASURED_BYTES:
                break
            packed.append(zlib.compress(piece, 1))
        self.length = size if is_last else None
        self._pieces = chain(((zlib.decompress(each), False) for each in packed), [(piece, is_last)], pieces)
        self.advance()

    def advance(self) -> None:
        """Go on to the next piece, unless this one `is_last`."""
        self.piece, self.is_last = next(self._pieces)


def _pieces(body: Iterable[str]) -> Iterator[tuple[bytes, bool]]:
    """Each with whether it is the last. A body of one text is one piece."""
    held: list[bytes] = []
    size = 0
    for text in body:
        if size > _PIECE_BYTES:
            yield b"".join(held), False
            held, size = [], 0
        held.append(text.encode())
        size += len(held[-1])
    yield b"".join(held), True
