"""Parses and checks the value of each flag that is more than a word."""

import argparse
import codecs
import math
import re
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "space": " ",
    "pipe": "|",
}
_SIZE_UNITS = {"": 0, "k": 10, "m": 20, "g": 30}


def _fail(rule: str, text: str) -> argparse.ArgumentTypeError:
    return argparse.ArgumentTypeError(f"must be {rule}, got {text!r}")


def _number(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return math.nan


def epsilon(text: str) -> float:
    if text.endswith("%") or not 0.001 <= _number(text) <= 50:
        raise _fail("a number from 0.001 to 50", text)
    return _number(text)


def share(text: str) -> float:
    if not 0 <= _number(text) <= 1:
        raise _fail("a share from 0 to 1, or a percentage such as 5%", text)
    return _number(text)


def confidence(text: str) -> float:
    if not 0 < _number(text) < 1:
        raise _fail("between 0 and 1, such as 0.95 or 95%", text)
    return _number(text)


def positive(text: str) -> float:
    if not 0 < _number(text) < math.inf:
        raise _fail("a positive number", text)
    return _number(text)


def count(text: str) -> int:
    """Takes 1000000, 1,000,000, 1_000_000 and 1e6."""
    plain = text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", text) else text
    number = int(plain) if re.fullmatch(r"[0-9]{1,30}", plain) else _number(plain)
    if not 1 <= number < 2**63 or number != int(number):
        raise _fail("a whole number, at least 1 and below 2^63", text)
    return int(number)


def byte_size(text: str) -> int:
    match = re.fullmatch(r"([1-9]\d*)\s*([kmg]?)i?b?", text.lower())
    if not match:
        raise _fail("a size such as 4096, 512K or 64M", text)
    return int(match[1]) << _SIZE_UNITS[match[2]]


def delimiter(text: str) -> str:
    character = _DELIMITER_NAMES.get(text.lower(), text)
    if len(character) != 1 or not character.isascii() or character in '"\r\n':
        raise _fail("one ASCII character, or `tab`", text)
    return character


def encoding(text: str) -> str:
    try:
        "".encode(codecs.lookup(text).name)
    except LookupError:
        raise _fail("a text encoding such as utf-8, utf-16 or cp1252", text) from None
    return text


def bound(text: str) -> tuple[str | None, float, float]:
    name, equals, ends = text.rpartition("=")
    low, _, high = ends.partition(":")
    if not -math.inf < _number(low) < _number(high) < math.inf:
        raise _fail("LO:HI or NAME=LO:HI, with LO below HI", text)
    return name if equals else None, _number(low), _number(high)


def list_of(item: Callable[[str], T]) -> Callable[[str], list[T]]:
    return lambda text: [item(part.strip()) for part in text.split(",")]


def name(text: str) -> str:
    if not text.strip():
        raise _fail("a column's name", text)
    return text
