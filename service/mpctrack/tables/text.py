"""Reads a file and decodes it, however it was saved."""

import codecs
from pathlib import Path

from mpctrack.caps import MAX_FILE_BYTES
from mpctrack.faults import Fault

TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".xlsx", ".xlsm")

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise Fault(None, f"cannot be read ({reason}); check the path") from None
    if len(data) > MAX_FILE_BYTES:
        raise Fault(None, f"is too large; the limit is {MAX_FILE_BYTES >> 20} MiB")
    return data


def decode(data: bytes) -> str:
    """Text with \\n line ends.

    Bytes of a legacy code page are kept as lone surrogates. They do no harm in a comment or
    a title, and whoever needs such a word must refuse it rather than guess the code page.
    """
    if data.startswith(_WORKBOOKS):
        raise Fault(None, "is a workbook or an archive, not text; save it as CSV or .xlsx")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise Fault(None, f"is not valid {encoding.upper()}; save it as UTF-8") from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")  # padding, and DOS's end of file
    if "\x00" in text:
        raise Fault(None, "is not a text file; save it as UTF-8 text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside every digit and Latin letter.
    head = data[:4096].rstrip(b"\x00") + b"\x00"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(1, len(head) // 4):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
