"""Split the text of a table into cells."""

import csv
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .reading import check_limit, current_file, fault, note

MOST_ROWS = 10_000_000
MOST_CELLS = 60_000_000
SAMPLE = 200  # rows from which the form of a table is told
TOO_LARGE = "Read a part of it, or give Model a SciPy sparse matrix."

_FILLED_LINE = re.compile(r"(?m)^.*[^\s,;].*")
_SPREADSHEET_ERROR = r"N/A\b|[A-Z]{3,5}(?:/0)?[!?][,;\t]"  # such as #REF!, which is no comment


def split(text: str) -> pd.DataFrame:
    """Give the cells of the rows that hold any, by line, and put the top comments in `File.above`.

    Cells are stripped text, and "" where a row is short. Columns are numbered from 0.
    """
    file = current_file()
    if hint := re.match(r'"?sep=(.)"?(?=\n)', text):  # as Excel writes it
        file.separator = file.separator or hint[1]
        text = text[hint.end() :]
    text = _without_comments(text + "\n")
    _, lines = _FILLED_LINE.subn("", text)
    check_limit(lines - 1, MOST_ROWS, "rows below a header", TOO_LARGE)
    sample = [line[0] for line in islice(_FILLED_LINE.finditer(text), SAMPLE)] or [""]
    separator = file.separator = file.separator or _guess_separator(sample)
    if len(separator) != 1 or separator in '"\n':
        raise ValueError(f"separator must be one character, such as ';', not {separator!r}.")

    rows = _rows(text, separator, lines)
    if not rows:
        raise fault("The file has no rows, apart from comments and empty ones.")
    width = max(map(len, rows.values()))
    cells = np.array([row + ("",) * (width - len(row)) for row in rows.values()], object)
    used = np.flatnonzero(cells.any(axis=0))
    return pd.DataFrame(cells[:, used[0] : used[-1] + 1], rows, dtype=object)


def fields(line: str, separator: str) -> list[str]:
    """Split one line. A space as the separator stands for any run of blanks."""
    line = " ".join(line.split()) if separator == " " else line
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # one enormous field, so this is not the separator
        return [line]
    return list(map(str.strip, row))


def reach(cells: pd.DataFrame) -> NDArray[np.int64]:
    """Count each row's fields up to the last that is filled."""
    return cells.shape[1] - cells.to_numpy(bool)[:, ::-1].argmax(axis=1)


def _rows(text: str, separator: str, lines: int) -> dict[int, tuple[str, ...]]:
    """Give the fields of each row that is not empty, by the line on which it starts."""
    if separator == " ":
        text = re.sub(r"[ \t]# .*|[\t\xa0]", " ", text)  # a comment may end a line
    reader = csv.reader(re.findall(".*\n", text + "\n"), delimiter=separator, skipinitialspace=True)
    rows = {}
    line = 1
    with suppress(csv.Error):
        for row in reader:
            if any(cells := tuple(map(str.strip, row))):
                rows[line] = cells
                # All the lines will be filled up to the length of the longest.
                check_limit(lines * len(row), MOST_CELLS, "cells", TOO_LARGE)
            line = reader.line_num + 1
        # The empty line that was added is a row of its own, unless a quotation has swallowed it.
        if not row:
            return rows
        line = max(rows, default=1)
    raise fault("A quotation mark is opened and never closed.", line)


def _guess_separator(lines: list[str]) -> str:
    """Choose the separator that gives most rows of one length."""

    def agreeing(separator: str, least: int = 2) -> int:
        widths = Counter(len(fields(line, separator)) for line in lines)
        return max((count for width, count in widths.items() if width >= least), default=0)

    best = max("\t;,|", key=agreeing)
    last = lines[-20:]  # below any title
    if np.mean([len(fields(line, best)) > 1 for line in last]) < 0.5:
        return best if best in lines[-1] and " " not in lines[-1] else " "
    # Blanks still separate in "1 2<tab>3", and in "a b 0,5" with its decimal comma.
    text = "\n".join(last)
    if best == "\t" and re.fullmatch(r"(?s)(?=.*\d +\d)[-+.eE\d\s]*", text):
        return " "
    decimal = best == "," and not re.search(r"\D,|,\D|,\S*,|\".*,", text)
    return " " if decimal and max(agreeing(" ", 3) + 1, agreeing(" ")) > agreeing(",") else best


def _without_comments(text: str) -> str:
    """Empty the lines that are comments, and keep those at the top of the file."""
    # "#python" is a label in a file that has such labels beyond the first column too.
    hashtags = re.search(r"(?m)^(?![#%]+\s)[^#\n]*#?[^#\n]*[,;\t ]#[^\W\d]", text[:100_000])
    marker = r"(?:%|#(?!\w))" if hashtags else rf"(?:%|#(?!{_SPREADSHEET_ERROR}))"
    body = re.sub(rf"\A(?:[ \t]*(?:{marker}.*)?\n)*+", "", text)
    current_file().above = text.removesuffix(body)
    if tight := re.search(rf"\n({marker}\w.*)", body):
        note(
            f"Lines such as {tight[1][:40]!r} were skipped as comments; quote a label that starts "
            "with # or %."
        )
    return re.sub(rf"\n[ \t]*{marker}.*", "\n", "\n" + text)[1:]
