"""Write a file whole or not at all."""

import filecmp
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds.

    Windows refuses to replace a file that another program holds open. A file that already has the
    new bytes is left alone, so it may be open.
    """
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_stem(f".{target.stem}.{uuid.uuid4().hex[:8]}")
    try:
        yield scratch
        if not (target.exists() and filecmp.cmp(scratch, target, shallow=False)):
            scratch.replace(target)
    except PermissionError as error:
        error.add_note(f"If {target} is open in another program, close it and run again.")
        raise
    finally:
        scratch.unlink(missing_ok=True)
