"""Share the rows of a kernel's work among the cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

from ..compiled import thread_count


class Threads:
    """Threads that last as long as their owner, since a step can be quicker than starting one."""

    def __init__(self) -> None:
        self._count = thread_count()
        self._pool = ThreadPoolExecutor(self._count)

    def run(self, most: int, rows: int, kernel: Callable, *arguments: Any) -> list:
        """Call ``kernel(*arguments, first, last)`` on at most so many parts of the rows at once."""
        parts = max(1, min(self._count, most))
        own, *others = pairwise(rows * part // parts for part in range(parts + 1))
        futures = [self._pool.submit(kernel, *arguments, *part) for part in others]
        return [kernel(*arguments, *own), *(future.result() for future in futures)]
