"""An LRU cache of bounded memory, for objects that are built for a code."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from cachetools import LRUCache

T = TypeVar("T")

_MOST_CHECKS = 1 << 19  # at up to some hundred bytes each
_LEAST_CHECKS = 1 << 9  # what the smallest item counts as


class BuildCache(Generic[T]):
    """An LRU cache for one thread. An item's size is the number of checks in its code."""

    def __init__(self) -> None:
        self._items: LRUCache[Hashable, tuple[T, int]] = LRUCache(_MOST_CHECKS, lambda v: v[1])

    def get(self, key: Hashable, checks: int, build: Callable[[], T]) -> T:
        """Returns the item for `key`, and builds it if it is missing.

        The newest item is always kept, however large.
        """
        if key not in self._items:
            weight = min(max(checks, _LEAST_CHECKS), _MOST_CHECKS)
            while self._items.currsize + weight > _MOST_CHECKS:  # first, to free their memory
                self._items.popitem()
            self._items[key] = build(), weight
        return self._items[key][0]
