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
    """A file's text with "\\n" for line ends, and the code page if one had to be assumed."""

    content: str
    assumed_code_page: str | None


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


def read_text(file: Path, limit: int) -> Text:
    """Read UTF-8, UTF-16 or UTF-32, and failing those a Windows code page."""
    check_limit("bytes", file.stat().st_size, limit)
    data = file.read_bytes()
    encoding, assumed = marked_encoding(data), None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or (error.reason == "unexpected end of data" and not data[:-3].isascii()):
            raise ValueError(
                f"the {error.encoding.upper()} text is damaged or cut off at byte {error.start}"
            ) from None
        text, assumed = _from_code_page(data)
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in text:
        raise ValueError("it holds zero bytes, so it is damaged or not a text file")
    return Text(text.replace("\r\n", "\n").replace("\r", "\n"), assumed)
