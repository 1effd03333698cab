"""What has been read while one model loads, so that several tables can share a file."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class FileCache:
    def __init__(self) -> None:
        self._results: dict[Hashable, Any] = {}

    def once(self, read: Callable[..., T], *arguments: Hashable) -> T:
        """read(*arguments), remembered."""
        if (read, arguments) not in self._results:
            self._results[read, arguments] = read(*arguments)
        return self._results[read, arguments]
