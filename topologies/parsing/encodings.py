"""From a file's bytes to text, whichever program saved it."""

import codecs
import re
from collections.abc import Callable

from ...allocation.errors import InputError, quoted

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive: save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x1f\x8b": "compressed: unpack it with gunzip",
    b"BZh91AY&SY": "compressed: unpack it with bunzip2",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
# Part UTF-8, or a word of another script: as Windows-1252, either would only give garbled names.
_NOT_WESTERN = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\x80-\xff]{4}")
_NON_ASCII_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}")


def decode(data: bytes, encoding: str | None, warn: Callable[[str], None]) -> str:
    """The text, with line feeds as line ends. `encoding` is for files that are not Unicode."""
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"this file is {what}")
    text = _decode(data, encoding, warn).lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("this is not a text file: it has zero bytes in it")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, encoding: str | None, warn: Callable[[str], None]) -> str:
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return _strictly(data, marked)
    even, odd = data[0:400:2], data[1:400:2]
    if max(even.count(0), odd.count(0)) > len(even) / 2:
        return _strictly(data, "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be")
    try:
        return data.decode()
    except UnicodeDecodeError:
        declared = _DECLARED.match(data)
    if encoding:
        return _strictly(data, encoding)
    if declared and not declared[1].lower().startswith(b"utf"):
        return _strictly(data, declared[1].decode())
    if _NOT_WESTERN.search(data):
        return _strictly(data, "utf-8")
    text = _strictly(data, "windows-1252")
    sample = _NON_ASCII_WORD.search(text)
    warn(
        f"not UTF-8, so read as Windows-1252; if {quoted(sample[0] if sample else text)} is misspelled, "
        "name the code page with --encoding"
    )
    return text


def _strictly(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not valid {encoding}: save the file as UTF-8, "
            "or name its code page with --encoding"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {quoted(encoding)}: try cp1252, cp1250 or shift_jis") from None
