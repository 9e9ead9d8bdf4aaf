"""Bytes and text from a path, a sample or standard input, within a limit on size."""

import codecs
import gzip
import io
import re
import sys
import zipfile
import zlib
from typing import IO

import numpy as np

from smoothing_framework import datasets
from smoothing_framework.errors import InputError, LimitError

MAX_BYTES = 64_000_000
MAX_LINES, MAX_COLUMNS, MAX_CELLS = 2_000_000, 2000, 20_000_000
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLOCK = 250_000  # bytes that are checked at once


def locate(source: str) -> str:
    """The path that a FILE argument stands for."""
    return str(datasets.path(source[7:])) if source.startswith("sample:") else source


def read_bytes(source: str) -> bytes:
    """The content, unpacked if it is gzip."""
    if source == "-":
        data = _within_limit(sys.stdin.buffer)
    else:
        with open(locate(source), "rb") as file:
            data = _within_limit(file)
    if data.startswith(b"\x1f\x8b"):
        try:
            return _within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (OSError, EOFError, zlib.error) as fault:
            raise InputError(f"The gzip file is damaged: {fault}.") from None
    return data


def is_workbook(data: bytes) -> bool:
    """Whether it is an .xlsx file, of a size that may be unpacked."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or encrypted Excel file; save it as .xlsx or CSV.")
    if not data.startswith(b"PK\x03\x04"):
        return False
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except zipfile.BadZipFile:
        raise InputError("The .xlsx file is damaged.") from None
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise _too_large()
    if not any(member.filename.startswith("xl/") for member in members):
        raise InputError("This zip file is not an .xlsx workbook; unpack it first.")
    return True


def decode(data: bytes, encoding: str | None) -> str:
    """The text, with one kind of line ending."""
    encoding = (
        encoding
        or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
        or _detect(data)
    )
    try:
        text = data.decode(encoding)
    except (LookupError, UnicodeError) as fault:
        raise InputError(
            f"The file cannot be read as {encoding} ({fault}). Name its --encoding."
        ) from None
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text:
        if text.count("\x00") > len(text) / 10 or re.search("[\x01-\x08]", text):
            raise InputError("The file is not text. If it is, name its --encoding.")
        text = text.replace("\x00", "\ufffd")  # harmless in a note, and an error in a number
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """The text that `decode` gives, in UTF-8 and with no empty line at its end.

    Windows' line ends may stay, since it takes long to copy a large file.
    """
    if encoding or b"\x00" in data or data.endswith(b"\x1a") or not _is_utf8(data):
        data = decode(data, encoding).encode(errors="replace")
    elif b"\xef" in data:
        data = data.replace(codecs.BOM_UTF8, b"")
    if b"\r" in data and _has_lone_return(data):
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    ended = data.endswith(b"\n") and not data.endswith((b"\n\n", b"\n\r\n"))
    return data if ended else data.rstrip(b"\r\n") + b"\n"


def check_size(n_lines: int, n_columns: int) -> None:
    """Refuse a table that is past the limits."""
    if n_lines > MAX_LINES or n_columns > MAX_COLUMNS or n_lines * n_columns > MAX_CELLS:
        raise LimitError(
            f"The table is past the limits of {MAX_LINES:,} lines, {MAX_COLUMNS:,} columns and "
            f"{MAX_CELLS:,} cells. Keep only what you need, or load it with pandas."
        )


def _detect(data: bytes) -> str:
    head = data[:4000].rstrip(b"\x00")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:  # digits in UTF-16 have a zero in every other byte
        return "utf-16-be" if even > odd else "utf-16-le"
    if _is_utf8(data):
        return "utf-8"
    from charset_normalizer import from_bytes

    # A few accents fit many code pages equally well, so the commonest has the first claim.
    words = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])
    match = (
        from_bytes(words, cp_isolation=["cp1252"], threshold=0.5).best() or from_bytes(words).best()
    )
    return match.encoding if match and not match.encoding.startswith("utf") else "cp1252"


def _within_limit(file: IO[bytes] | gzip.GzipFile) -> bytes:
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise _too_large()
    return data


def _too_large() -> LimitError:
    return LimitError(
        f"The file holds more than the limit of {MAX_BYTES // 10**6} MB, unpacked. Keep only the "
        "columns that you need, or load it with pandas."
    )


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in () if data.isascii() else range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK], start + _BLOCK >= len(data))
    except UnicodeError:
        return False
    return True


def _has_lone_return(data: bytes) -> bool:
    text = np.frombuffer(data, np.uint8)
    blocks = (text[start : start + _BLOCK + 1] for start in range(0, len(text), _BLOCK))
    return any(((block[:-1] == 13) & (block[1:] != 10)).any() for block in blocks)
