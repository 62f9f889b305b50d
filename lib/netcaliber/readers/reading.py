"""The file that is being read: its options, the notes on it, and the errors that name it.

A reader opens a `File` with `reading`. Any function beneath it can then call `note` to say what it
assumed, or raise `fault(cause, line)`, much as any loop can report its progress.
"""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing

FilePath = str | os.PathLike[str]


class FileError(ValueError):
    """A fault in a user's file or table. The message names the place, the cause and the mend."""


@dataclass
class File:
    """A user's file, the options for reading it, and notes on what had to be assumed."""

    path: FilePath
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    part: str | int | None = None
    dayfirst: bool | None = None
    directed: bool | None = None
    row_word: str = "line"  # a DataFrame has rows
    above: str = ""  # the comments and titles at the top of a table, once it has been split
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise TypeError(f"path must name a file, and this is a {type(self.path).__name__}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        check_switches(dayfirst=self.dayfirst, directed=self.directed)

    def error(self, cause: str, line: object = None) -> FileError:
        """Make the error that names the file, a line if there is one, and the cause."""
        place = "" if line is None else f", {self.row_word} {line}"
        return FileError(f"{self.path}{place}: {cause}")


_file: ContextVar[File] = ContextVar("file")
current_file = _file.get


@contextmanager
def reading(file: File, stacklevel: int = 4) -> Iterator[File]:
    """Make this the current file. If all goes well, end with one warning that has all the notes."""
    file.notes = []
    token = _file.set(file)
    try:
        yield file
    except MemoryError:
        raise fault("There is not enough memory to hold it. Read a part of it.") from None
    finally:
        _file.reset(token)
    if file.part is not None:
        raise file.error("It has no sheets, files or networks for part= to choose from.")
    if file.notes:
        notes = " ".join(file.notes)
        warnings.warn(f"{os.path.basename(file.path)}: {notes}", stacklevel=stacklevel)


def note(text: str) -> None:
    """Tell the user what was assumed about the current file."""
    current_file().notes.append(text)


def fault(cause: str, line: object = None) -> FileError:
    """Make the error for the current file."""
    return current_file().error(cause, line)


def refuse(cells: pd.Series | pd.DataFrame, cause: str) -> None:
    """Raise for the first of these cells, if there are any. They are indexed by line.

    The cell takes the place of ``{}`` in the cause.
    """
    if len(cells):
        raise fault(cause.replace("{}", repr(cells.iloc[0])[:60]), cells.index[0])


def check_limit(count: float, most: int, what: str, mend: str, line: object = None) -> None:
    """Refuse a file that would take minutes and many gigabytes to read."""
    if not count <= most:
        raise fault(f"It is past the limit of {most:,} {what}. {mend}", line)


def choose(kind: str, names: Sequence[str]) -> int:
    """Give the place of the only sheet, file or network, or of the one that `part` names."""
    part: Any = current_file().part
    current_file().part = None  # it has been used
    if part is None and len(names) == 1:
        return 0
    if str(part) in names:
        return names.index(str(part))
    if part in range(len(names)):
        return int(part)
    if not names:
        raise fault(f"It holds no {kind} with data.")
    raise fault(
        f"Its {kind}s are {listing(names)}. Keep one to a file. read_network, read_contacts and "
        f"read_observations can also choose one, as in part={names[0]!r}."
    )


def check_switches(**switches: object) -> None:
    """Refuse an option that would otherwise be taken for what it is not, such as "false"."""
    for name, value in switches.items():
        if value is not None and not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True, False or None, not {value!r}.")


def check_span(span: Any, rule: str) -> None:
    """Refuse a length of time that is no finite number above 0. `rule` opens the message."""
    if isinstance(span, bool) or not isinstance(span, Real) or not 0 < float(span) < np.inf:
        raise ValueError(f"{rule}, not {span!r}.")
