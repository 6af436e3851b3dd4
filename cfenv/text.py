"""Users' text, made safe to show."""

import re

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """The text on one line, with each control character spelt out as an escape."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], str(text))


def counted(count: int, noun: str) -> str:
    """Such as "1 AP" or "2 APs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sized(ues: int, aps: int, operators: int) -> str:
    """A network's size in words."""
    return f"{counted(aps, 'AP')}, {counted(ues, 'UE')}, {counted(operators, 'operator')}"
