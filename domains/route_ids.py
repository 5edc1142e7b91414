"""The ids under which a domain announces its routes."""

from collections import Counter
from hashlib import blake2s

from .communities import MAX_FIELD


class RouteIds:
    """Gives each route in use an id of its own, which follows from its name and so outlives a restart.

    Two routes with one id would share the smaller offer. A neighbour chooses part of its routes' names, and
    could bring that about on purpose, so a route whose id is taken gets the next free one.
    """

    def __init__(self) -> None:
        self._ids: dict[str, int] = {}
        self._taken: set[int] = set()
        self._uses: Counter[str] = Counter()

    def take(self, name: str) -> int:
        """The id of this route. It stays the same until each `take` has had its `release`."""
        if name not in self._ids:
            number = int.from_bytes(blake2s(name.encode(), digest_size=4).digest())
            while number in self._taken:
                number = (number + 1) & MAX_FIELD
            self._ids[name] = number
            self._taken.add(number)
        self._uses[name] += 1
        return self._ids[name]

    def release(self, name: str) -> None:
        """Undo one `take`."""
        self._uses[name] -= 1
        if not self._uses[name]:
            del self._uses[name]
            self._taken.remove(self._ids.pop(name))
