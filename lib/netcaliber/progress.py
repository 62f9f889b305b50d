"""The one way in which long work shows its progress.

A public function opens a task with `progress`, and any loop beneath it calls `report`. Where one
task runs inside another, as `solve` does inside a fit, only the outer one is shown.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar

from tqdm import tqdm

QUIET_SECONDS = 2

_SHARE = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_COUNT = "{desc}: {n:,} so far, {elapsed}"

# A bar for each open task. The inner ones have the outermost one's, which alone is shown.
_bars: ContextVar[tuple[tqdm, ...]] = ContextVar("progress", default=())


@contextmanager
def progress(task: str, total: float | None = None) -> Iterator[None]:
    """Open a task. It shows nothing for the first two seconds, and leaves nothing behind.

    `total` is the amount of work, in any unit. Without it, the count so far is shown.
    """
    outer = _bars.get()
    layout = _SHARE if total else _COUNT
    with (
        nullcontext(outer[0])
        if outer
        else tqdm(
            desc=task, total=total, bar_format=layout, delay=QUIET_SECONDS, leave=False, miniters=0
        )
    ) as bar:
        token = _bars.set((*outer, bar))
        try:
            yield
        finally:
            _bars.reset(token)


def report(done: float) -> None:
    """Say how much of the innermost open task is done in all."""
    match _bars.get():
        case [bar]:
            bar.update(done - bar.n)
        case [bar, *_]:
            bar.update(0)  # an inner task only keeps the clock going
