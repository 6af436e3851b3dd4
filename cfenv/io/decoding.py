"""Text as editors and spreadsheets save it."""

import codecs
import contextlib
import locale
import re
from pathlib import Path
from typing import NamedTuple

from cfenv.io.reading import check_limit

_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


class Text(NamedTuple):
    """A file's text with "\\n" for line ends, and the encoding if one had to be assumed."""

    content: str
    assumed_encoding: str | None


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) / 5 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def check_encoding(encoding: str | None) -> None:
    """Refuse a name that Python does not know."""
    try:
        "".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError, ValueError):
        raise ValueError(
            f"encoding must be a name such as 'utf-8', 'cp1254' or 'shift_jis', not {encoding!r}"
        ) from None


def _from_code_page(data: bytes) -> tuple[str, str]:
    """In this computer's own code page if it has one, else in the Western one."""
    local = locale.getencoding().lower()
    if local.startswith("cp") and local != "cp1252":
        with contextlib.suppress(UnicodeDecodeError, LookupError):
            return data.decode(local), local

    def western(match: re.Match[str]) -> str:
        code = ord(match[0]) - 0xDC00
        return bytes([code]).decode("cp1252", "ignore") or chr(code)

    # What is valid UTF-8 stays so: a file edited in two programs may spell one name both ways.
    return re.sub("[\udc80-\udcff]", western, data.decode("utf-8", "surrogateescape")), "cp1252"


def _as_told(data: bytes, encoding: str) -> tuple[str, str | None]:
    """In the user's encoding, unless it is UTF-8: tables that go together may differ in that."""
    try:
        plain = data.decode()
    except UnicodeError:
        plain = None
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        if plain is None:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise ValueError(f"line {line} is not {encoding} text: check the encoding") from None
        return plain, "utf-8"
    # A code page makes several characters of one in UTF-8.
    return (plain, "utf-8") if plain is not None and len(plain) < len(text) else (text, None)


def _recognised(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    try:
        return data.decode(encoding or "utf-8"), None
    except UnicodeDecodeError as error:
        if encoding or (error.reason == "unexpected end of data" and not data[:-3].isascii()):
            raise ValueError(
                f"the {error.encoding.upper()} text is damaged or cut off at byte {error.start}"
            ) from None
        return _from_code_page(data)


def decoded(data: bytes, encoding: str | None = None) -> Text:
    """UTF-8, UTF-16 or UTF-32, and failing those `encoding` or a Windows code page."""
    marked = marked_encoding(data)
    text, assumed = (
        _as_told(data, encoding) if encoding and not marked else _recognised(data, marked)
    )
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in text:
        raise ValueError("it holds zero bytes, so it is damaged or not a text file")
    return Text(text.replace("\r\n", "\n").replace("\r", "\n"), assumed)


def read_text(file: Path, limit: int) -> Text:
    """The text of a file of at most so many bytes."""
    check_limit("bytes", file.stat().st_size, limit)
    return decoded(file.read_bytes())
