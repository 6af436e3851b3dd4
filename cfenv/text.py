"""Formatting for messages, tables and plots."""

import re

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """Escape control characters, so that a user's text cannot break a line or drive a terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], str(text))


def counted(count: int, noun: str) -> str:
    """Return a count with its noun in the singular or the plural, such as "1 AP" or "2 APs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sized(ues: int, aps: int, operators: int) -> str:
    """Describe a network's size, such as "16 APs, 8 UEs, 2 operators"."""
    return f"{counted(aps, 'AP')}, {counted(ues, 'UE')}, {counted(operators, 'operator')}"
