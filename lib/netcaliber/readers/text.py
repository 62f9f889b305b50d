"""The one place that opens, decompresses, decodes and splits the text of users' files."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import os
import re
import unicodedata
import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

FilePath = str | os.PathLike[str]

MOST_BYTES = 300_000_000
MOST_CELLS = 60_000_000
SAMPLE = 200  # rows from which the layout of a table is told

_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_ENCODING_MARKS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"\xef\xbb\xbf": "utf-8",
    rb"[^\0]\0[^\0]\0": "utf-16-le",
    rb"\0[^\0]\0[^\0]": "utf-16-be",
}
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_MISSING = ("", "NA", "N/A", "n/a", "na", "null", "NULL", "None")
_SPREADSHEET_ERROR = r"N/A\b|[A-Z]{3,5}(?:/0)?[!?][,;\t]"  # such as #REF!, which is no comment
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")


def file_error(path: FilePath, line: object, cause: str) -> ValueError:
    """Make the error that names a file, a line if there is one, and the cause."""
    return ValueError(f"{os.fspath(path)}{f', line {line}' if line else ''}: {cause}")


def report(path: FilePath, notes: list[str]) -> None:
    """Show the caller of a reader what was assumed."""
    if notes:
        warnings.warn(f"{os.path.basename(path)}: {' '.join(notes)}", stacklevel=3)


def check_options(decimal: object, **switches: object) -> None:
    """Refuse an option that would otherwise be taken for what it is not, such as "false"."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    for name, value in switches.items():
        if value is not None and not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True, False or None, not {value!r}.")


def read_text(path: FilePath, notes: list[str], encoding: str | None = None) -> str:
    """Give a file's text, with plain line ends and composed accents. Guesses go to `notes`."""
    text = _decode(_read_bytes(path), path, notes, encoding)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # A byte-order mark stands inside a file that was joined from several.
    text = text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    if not text or text.isspace():
        raise file_error(path, None, "The file is empty.")
    if text.startswith("```"):
        text = re.sub(r"(?m)^```.*", "", text)
    return unicodedata.normalize("NFC", text)


def _read_bytes(path: FilePath) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name a file, and this is a {type(path).__name__}.")
    if re.match(r"[A-Za-z][\w+]+://", os.fspath(path)):
        raise file_error(path, None, "Only local files are read. Download it and give its path.")
    with open(os.path.expanduser(path), "rb") as file:
        start = file.peek(8)
        opener = next((each for magic, each in _OPENERS.items() if re.match(magic, start)), None)
        stream, data = opener(file) if opener else file, bytearray()
        too_large = not opener and os.fstat(file.fileno()).st_size > MOST_BYTES
        try:
            while not too_large and (block := stream.read(1 << 22)):
                data += block
                too_large = len(data) > MOST_BYTES
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise file_error(path, None, f"The file is damaged or cut short ({error}).") from None
    if too_large:
        cause = f"Its text is past the limit of {MOST_BYTES / 1e6:g} MB. Read a part of it."
        raise file_error(path, None, cause)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")) or data[257:263] in (
        b"ustar\0",
        b"ustar ",
    ):
        cause = "This is an archive or a workbook, not text. Unpack it, or save the sheet as CSV."
        raise file_error(path, None, cause)
    return bytes(data)


def _decode(data: bytes, path: FilePath, notes: list[str], encoding: str | None) -> str:
    marked = next((name for mark, name in _ENCODING_MARKS.items() if re.match(mark, data)), None)
    if not (encoding or marked) and re.search(rb"[\1-\6\x0e-\x19]", data[:4096]):
        raise file_error(path, None, "This is a binary file, not text. Export it as CSV.")
    declared = re.match(rb"\s*<\?xml[^>]*encoding=.(?!(?i:utf))([\w-]+)", data)
    mend = "Name the file's encoding, as in encoding='cp1251' or 'shift_jis', or save it as UTF-8."
    if encoding := encoding or marked or (declared[1].decode() if declared else None):
        try:
            return data.decode(codecs.lookup(encoding).name)
        except LookupError:
            raise file_error(path, None, f"Unknown encoding {encoding!r}. {mend}") from None
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise file_error(path, line, f"This is not {encoding} text. {mend}") from None
    text = data.decode("utf-8", "surrogateescape")
    if text.isascii() or not (stray := re.search("[\udc80-\udcff]", text)):
        return text
    # Western text has accents here and there; a run of them is another script.
    if run := re.search("[\udc80-\udcff][^\0-\x7f]{2}|[\udc81\udc8d\udc8f\udc90\udc9d]", text):
        raise file_error(path, line_at(text, run.start()), f"This is not UTF-8 text. {mend}")
    notes.append(
        f"Line {line_at(text, stray.start())} is not UTF-8, so the encoding was taken to be "
        "cp1252 (Western Windows); encoding= names another."
    )
    return text.translate(_STRAY_BYTES)


def line_at(text: str, position: int) -> int:
    """Give the number of the line on which a position lies."""
    return text.count("\n", 0, position) + 1


def fields(line: str, separator: str) -> list[str]:
    """Split one line. A space as the separator stands for any run of blanks."""
    line = " ".join(line.split()) if separator == " " else line
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return line.split(separator)


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


def _guess_separator(lines: list[str]) -> str:
    def agreeing(separator: str, least: int = 2) -> int:
        widths = Counter(len(fields(line, separator)) for line in lines)
        return max((count for width, count in widths.items() if width >= least), default=0)

    best = max("\t;,|", key=agreeing)
    if 2 * sum(len(fields(line, best)) > 1 for line in lines[-20:]) < len(lines[-20:]):
        return best if best in lines[-1] and " " not in lines[-1] else " "
    # Blanks still separate in "1 2<tab>3", and in "a b 0,5" with its decimal comma.
    rest = "\n".join(lines[-20:])
    if best == "\t" and re.fullmatch(r"[-+.eE\d\s]*", rest) and re.search(r"\d +\d", rest):
        return " "
    decimal = best == "," and not re.search(r"\D,|,\D|,\S*,|\".*,", rest)
    return " " if decimal and max(agreeing(" ", 3) + 1, agreeing(" ")) > agreeing(",") else best


def split(
    text: str, path: FilePath, notes: list[str], separator: str | None = None
) -> tuple[pd.DataFrame, list[str], str]:
    """Give the cells of the rows that hold any, by line; the comments above them; the separator."""
    if hint := re.match(r'"?sep=(.)"?\n', text):
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    text, comments = _without_comments(text, notes)
    filled = (line[0] for line in re.finditer(r"(?m)^.*", text) if line[0].strip(" \t,;"))
    if not (sample := list(islice(filled, SAMPLE))):
        raise file_error(path, None, "The file has no rows, apart from comments.")
    separator = separator or _guess_separator(sample)
    if len(separator) != 1 or separator in '"\n':
        raise ValueError(f"separator must be one character, such as ';', not {separator!r}.")
    if separator == " ":
        text = re.sub(r"[ \t]# .*", "", text) if "# " in text else text
        text = text.replace("\xa0", " ")
    width = max(len(fields(line, separator)) for line in sample) + 1
    lines = text.count("\n") + (not text.endswith("\n"))
    if width * lines > MOST_CELLS:
        cause = (
            f"{lines:,} lines of {width - 1:,} fields are past the limit of {MOST_CELLS:,} cells."
        )
        raise file_error(path, None, cause)
    try:
        cells = pd.read_csv(
            # Rows of our own fix the width, or pandas would make an index of a long first row.
            io.BytesIO((2 * (separator.join("x" * width) + "\n") + text).encode()),
            sep=r"\s+" if separator == " " else separator,
            engine="c",
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != " ",
        ).to_numpy()[2:]
    except pd.errors.ParserError as error:
        if found := re.search(r"line (\d+), saw (\d+)", str(error)):
            cause = (
                f"This row has {found[2]} fields, more than those above. Quote any text that "
                f"holds {separator!r}."
            )
            raise file_error(path, int(found[1]) - 2, cause) from None
        found = re.search(r"row (\d+)", str(error))
        cause = "A quotation mark is opened and never closed." if found else str(error)
        raise file_error(path, found and int(found[1]) - 1, cause) from None
    index = np.arange(1, len(cells) + 1)
    if len(cells) < lines:  # some quoted cell holds a line break
        index[1:] += np.cumsum(["".join(row).count("\n") for row in cells[:-1]], dtype=int)
    cells = np.frompyfunc(str.strip, 1, 1)(cells)
    used = cells.astype(bool)
    if not used.any():
        raise file_error(path, None, "The file has only empty rows.")
    rows, columns = used.any(axis=1), np.flatnonzero(used.any(axis=0))
    table = pd.DataFrame(cells[rows, columns[0] : columns[-1] + 1], index[rows], dtype=object)
    return table, comments, separator


def _without_comments(text: str, notes: list[str]) -> tuple[str, list[str]]:
    if "#" not in text and "%" not in text:
        return text, []
    # "#python" is a label in a file that has such labels beyond the first column too.
    hashtags = re.search(r"(?m)^(?![#%]+\s)[^#\n]*#?[^#\n]*[,;\t ]#[^\W\d]", text[:100_000])
    marker = r"(?:%|#(?!\w))" if hashtags else rf"(?:%|#(?!{_SPREADSHEET_ERROR}))"
    top = re.match(rf"(?:[ \t]*(?:{marker}.*)?(?:\n|\Z))*+", text)
    head = top[0] if top else ""
    body, count = re.subn(rf"\n[ \t]*{marker}.*", "\n", text[len(head) :])
    if count and (tight := re.search(rf"\n{marker}\w.*", text[len(head) :])):
        notes.append(
            f"Lines such as {tight[0].strip()[:40]!r} were skipped as comments; quote a label "
            "that starts with # or %."
        )
    return "\n" * head.count("\n") + body, [
        line.strip() for line in head.split("\n") if line.strip()
    ]


def reach(cells: pd.DataFrame) -> NDArray[np.int64]:
    """Count each row's fields up to the last that is filled."""
    return cells.shape[1] - cells.to_numpy().astype(bool)[:, ::-1].argmax(axis=1)


def under_header(cells: pd.DataFrame, header: list[str], path: FilePath) -> pd.DataFrame:
    """Name the columns of some rows, and drop repeats of the header and empty unnamed columns."""
    header = header[: max(place for place, name in enumerate(header) if name) + 1]
    lengths = reach(cells)
    if len(cells) and header[0] and (lengths == len(header) + 1).all():
        first = cells[0].head(SAMPLE).tolist()
        if first == [str(row + 1) for row in range(len(first))]:  # R leaves row numbers unnamed
            header = ["", *header]
    if (long := lengths > len(header)).any():
        raise file_error(
            path,
            cells.index[long][0],
            f"This row has {lengths[long][0]} fields, but the header names {len(header)}. Name "
            "every column, and quote any text or number that holds the separator.",
        )
    cells = cells.reindex(columns=range(len(header)), fill_value="")
    suspects = cells[cells[len(header) - 1].to_numpy() == header[-1]]
    cells = cells.drop(suspects.index[(suspects == header).all(axis=1)])
    kept = [place for place, name in enumerate(header) if name or cells[place].any()]
    names = [header[place] for place in kept]
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise file_error(path, None, f"The header has two columns called {twice[0]!r}. Rename one.")
    return cells[kept].set_axis(names, axis=1)


def read_table(
    path: FilePath, *, separator: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read a table with a header as stripped text ("" if empty), indexed by line number.

    A title above the header is skipped, and the header may stand in a comment.
    """
    notes: list[str] = []
    cells, comments, separator = split(read_text(path, notes, encoding), path, notes, separator)
    top = cells.head(SAMPLE).to_numpy().tolist()
    usual = Counter(reach(cells.head(SAMPLE))[::-1]).most_common(1)[0][0]
    full = [row for row, line in enumerate(top) if sum(map(bool, line[1:])) >= usual - 1]
    wordy = [row for row in full if not is_number(top[row][0])]
    # Details of an export can be as wide as the table, but an empty line sets them apart.
    apart = [
        row
        for row in wordy
        if 0 < row < 10
        and cells.index[row] > cells.index[row - 1] + 1
        and not any(map(is_number, top[row]))
    ]
    named = fields(comments[-1].lstrip("#% \t"), separator) if comments else []
    if len(named) >= usual and any(named) and any(map(is_number, top[0])) and top[0][0]:
        table = under_header(cells, named, path)
    else:
        row = (apart or [row for row in wordy[:1] if row == full[0]] or [0])[0]
        if all(is_number(cell) for cell in top[row] if cell):
            cause = "The table starts with numbers. Add a header row that names the columns."
            raise file_error(path, cells.index[row], cause)
        table = under_header(cells.iloc[row + 1 :], top[row], path)
    report(path, notes)
    return table


def decimal_marks(decimal: str | None, separator: str) -> str | None:
    """Give the marks for `numbers` to try. Among semicolons, 1.400 can be a German 1400."""
    return decimal or (".," if separator == ";" else None)


def numbers(column: pd.Series, path: FilePath, decimal: str | None = None) -> NDArray[np.float64]:
    """Read a column of text, indexed by line, as numbers. An empty cell or NA gives NaN.

    The decimal mark is the point, unless the column as a whole shows it to be the comma.
    """
    codes, distinct = pd.factorize(column.to_numpy(object), use_na_sentinel=False)
    cells = ["nan" if cell in _MISSING else str(cell) for cell in distinct]
    marks = decimal or (".," if any("," in cell for cell in cells) else ".")
    readings = [[_number(cell, mark) for cell in cells] for mark in marks]
    valid = [np.array(reading, float) for reading in readings if None not in reading]
    if valid and np.array_equal(valid[0], valid[-1], equal_nan=True):
        return valid[0][codes]
    if valid:
        wrong = int((np.abs(valid[0] - valid[1]) > 0).argmax())
        cause = (
            f"could be {valid[0][wrong]:g} or {valid[1][wrong]:g}. Say which with decimal='.' or "
            "decimal=',', or write the numbers another way."
        )
    else:
        wrong = min(readings, key=lambda reading: reading.count(None)).index(None)
        other = _number(cells[wrong], ".") is not None or _number(cells[wrong], ",") is not None
        cause = "has another decimal mark than expected." if other else "is not a number."
    name = f" in the column {column.name!r}" if isinstance(column.name, str) else ""
    line = column.index[int((codes == wrong).argmax())]
    raise file_error(path, line, f"{cells[wrong][:60]!r}{name} {cause}")


def _number(cell: str, mark: str) -> float | None:
    if mark != "." or not cell.isascii() or "," in cell or " " in cell or "'" in cell:
        groups = f"[{',' if mark == '.' else '.'} '\xa0\u202f]"
        if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({groups}\d{{3}})+([{mark}]\d*)?", cell):
            cell = re.sub(groups, "", cell)
        elif mark == "," and "." in cell:
            return None
        cell = cell.replace(mark, ".").replace("−", "-")
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        return None
