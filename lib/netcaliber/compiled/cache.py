"""The kernels' cache on disk, and the notice that is shown when one must be compiled.

numba checks only a kernel's own file for changes, yet compiles in the constants, types and
functions of others. Its cache goes by name, so a kernel's name here carries a checksum of the
whole package.

The cache only saves time. A file in it that is damaged, or cannot be written, never stops a call.
"""

import gc
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, event

from .._source import SOURCE_CHECKSUM

_told: set[str] = set()


def _tell(notice: str) -> None:
    """Say something on the standard error, once."""
    if notice not in _told and not os.environ.get("TQDM_DISABLE"):
        _told.add(notice)
        print(notice, file=sys.stderr, flush=True)


def _tell_unsaved() -> None:
    _tell(
        "The compiled kernels cannot be saved, so every run will compile them again. Set "
        "NUMBA_CACHE_DIR to a folder that can be written to and has room."
    )


class _Cache(caching.FunctionCache):
    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            self._remove_stale_files()
            super().save_overload(*arguments)
        except Exception:
            _tell_unsaved()
            with suppress(OSError):  # the index may now name a file that holds another kernel
                os.unlink(self._cache_file._index_path)

    def _remove_stale_files(self) -> None:
        """Remove this folder's kernels that were compiled from other sources than today's."""
        for path in Path(self.cache_path).glob("*.nb[ic]"):
            if SOURCE_CHECKSUM not in path.name:
                with suppress(OSError):
                    path.unlink()


class _NoCache(caching.NullCache):
    def save_overload(self, *_: Any) -> None:
        _tell_unsaved()


def cache_for(function: Callable) -> Any:
    """Rename a function by the checksum, and give the cache for its compiled forms."""
    function.__qualname__ += f"_{SOURCE_CHECKSUM}"
    try:
        return _Cache(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        return _NoCache()


class _Notice(event.Listener):
    """Says that the wait is for the compiler, once for each folder of the package."""

    def __init__(self) -> None:
        self._depth = 0
        self._collector_paused = False

    def on_start(self, started: Any) -> None:
        self._depth += 1
        module = str(started.data["dispatcher"].py_func.__module__)
        if self._depth == 1 and module.startswith("netcaliber."):
            _tell(f"Compiling the kernels of netcaliber.{module.split('.')[1]}, for some seconds.")
            self._collector_paused = gc.isenabled()
            gc.disable()  # collecting would take a tenth of the wait

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._collector_paused and self._depth == 0:
            self._collector_paused = False
            gc.enable()


event.register("numba:compile", _Notice())
