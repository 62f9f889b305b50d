"""The one place that opens, unpacks and decodes users' files."""

import bz2
import gzip
import io
import json
import lzma
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pandas as pd

from .reading import FileError, check_limit, choose, current_file, fault, note

MOST_BYTES = 300_000_000
MOST_WORKBOOK_BYTES = 100_000_000

_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=.(?!(?i:utf))([\w-]+)")
_SAVE_AS_UTF_8 = (
    "Save the file as UTF-8. read_network, read_contacts and read_observations also take its "
    "encoding, as in encoding='cp1251' or 'shift_jis'."
)
_OTHER_ARCHIVES = rb"(?s)PK\x03\x04|\xd0\xcf\x11\xe0|.{257}ustar[\0 ]"  # .ods, .xls, .tar
_NO_DATA = re.compile(r"(?i)__MACOSX/|(.*/)?(\.|readme|licen[cs]e|$)")  # in an archive


def read_text() -> str:
    """Give a file's text, with plain line ends and composed accents."""
    path = os.fspath(current_file().path)
    if re.match(r"[A-Za-z][\w+]+://", path):
        raise fault("Only local files are read. Download it and give its path.")
    with open(os.path.expanduser(path), "rb") as stream:
        try:
            data = _unpack(stream)
        except (FileError, MemoryError):
            raise
        except Exception as error:  # the unpacking libraries raise a dozen kinds
            raise fault(
                f"The file is damaged or cut short ({error}). Unpack it yourself, or save the "
                "sheet as CSV."
            ) from None
    text = re.sub("\r\r\n|\r\n?", "\n", _decode(data))
    # A byte-order mark stands inside a file that was joined from several.
    text = text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    if not text.strip():
        raise fault("The file is empty.")
    if text.startswith("```"):
        text = re.sub(r"(?m)^```.*", "", text)
    return unicodedata.normalize("NFC", text)


def _unpack(stream: Any, in_archive: bool = False) -> bytes:
    """Give the bytes of a plain or compressed file, of a file in a zip archive, or of a sheet."""
    for mark, opener in _OPENERS.items():
        if re.match(mark, stream.peek(8)):
            stream = opener(stream)
    data = stream.read(MOST_BYTES + 1)
    check_limit(len(data), MOST_BYTES, "bytes of text", "Read a part of it.")
    if data.startswith(b"PK\3\4"):
        archive = zipfile.ZipFile(packed := io.BytesIO(data))
        names = [name for name in archive.namelist() if not _NO_DATA.match(name)]
        if "xl/workbook.xml" in names:
            length = sum(each.file_size for each in archive.infolist())
            check_limit(length, MOST_WORKBOOK_BYTES, "bytes unpacked", "Save it as CSV.")
            return _sheet(packed)
        if not in_archive and {"mimetype", "[Content_Types].xml"}.isdisjoint(names):
            # A lone file leaves `part` to choose among its own sheets or networks.
            lone = len(names) == 1 and current_file().part not in names
            name = names[0 if lone else choose("file", names)]
            return _unpack(archive.open(name), in_archive=True)
    if re.match(_OTHER_ARCHIVES, data):
        raise fault("This kind of archive or workbook is not read. Unpack it, or save it as CSV.")
    return data


def _sheet(workbook: io.BytesIO) -> bytes:
    """Write a sheet as text, so that it reads as any other table does."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles that openpyxl does not know
            sheets = pd.read_excel(
                workbook, None, header=None, dtype=object, na_filter=False, engine="openpyxl"
            )
    except ImportError:
        raise fault(
            "A workbook needs openpyxl: pip install openpyxl, or save the sheet as CSV."
        ) from None
    names = [name for name, sheet in sheets.items() if sheet.shape[1] > 1]  # not notes
    sheet = sheets[names[choose("sheet", names)]]
    current_file().separator = "\t"
    current_file().encoding = "utf-8"
    return sheet.to_csv(sep="\t", header=False, index=False, na_rep="#N/A").encode()


def _decode(data: bytes) -> str:
    """Decode as the user, a byte-order mark or XML says, or else as UTF-8."""
    named = current_file().encoding
    declared = _XML_ENCODING.match(data)
    # JSON's test serves any text: a byte-order mark, or the zero bytes of UTF-16 and UTF-32.
    encoding = named or (declared[1].decode() if declared else json.detect_encoding(data))
    if named or encoding != "utf-8":
        try:
            return data.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise fault(f"It is not {encoding} text ({error}). {_SAVE_AS_UTF_8}") from None
    if re.search(rb"[\1-\6\x0e-\x19]", data[:4096]):
        raise fault("This is a binary file, not text. Export it as CSV.")
    with suppress(UnicodeError):
        return data.decode()

    text = data.decode(errors="surrogateescape")  # a stray byte b becomes the character dc00 + b
    # Western text has accents here and there; a run of them is another script.
    if run := re.search("[\udc80-\udcff][^\0-\x7f]{2}|[\udc81\udc8d\udc8f\udc90\udc9d]", text):
        raise fault(f"This is not UTF-8 text. {_SAVE_AS_UTF_8}", line_at(text, run.start()))
    note(
        "Some letters are not UTF-8, so their encoding was taken to be cp1252 (Western Windows). "
        + _SAVE_AS_UTF_8
    )
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252"),
        text,
    )


def line_at(text: str, position: int) -> int:
    """Give the number of the line on which a position lies."""
    return text.count("\n", 0, position) + 1
