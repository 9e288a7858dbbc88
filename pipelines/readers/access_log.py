"""Parses Apache and nginx access logs, in the common and combined formats.

A regular expression only checks each line, which RE2 does many times faster than it captures.
The fields are then cut out at the spaces, brackets and quotes that a valid line must have.
"""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trilemma.pipelines.readers.names import find_columns
from trilemma.pipelines.readers.options import ReadOptions
from trilemma.pipelines.readers.rows import Block, Rows, as_mask, is_blank

FIELDS = (
    *("ip", "user", "time", "method", "path", "query", "protocol"),
    *("status", "bytes", "referer", "agent"),
)
_QUOTED = r'"(?:[^"\\\n]|\\.)*"'
_LINE = (
    rf'[^ ]+ [^ ]+ [^\[\n]+ \[[^\]"\n]+\] {_QUOTED} \d\d\d (?:\d+|-)'
    rf'(?: {_QUOTED} {_QUOTED}(?:[ \t].*)?|[ \t]+(?:[^" \t].*)?)?\n'
)
_VIRTUAL_HOST = r"[^ ]+:\d+ "  # Debian's other_vhosts_access.log starts each line with one
_ESCAPE = re.compile(rb'\\(?:x([0-9a-fA-F]{2})|(["\\]))')

Span = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class AccessLogParser:
    names: tuple[str, ...]
    virtual_host: bool
    quoted_delimiter: None = None

    def parse(self, block: Block) -> Iterator[Rows]:
        valid = _valid_lines(block.lines, self.virtual_host)
        numbers, others = np.flatnonzero(valid), np.flatnonzero(~valid)
        lines = _Lines(block, numbers, self.virtual_host)
        rows = Rows([lines.field(name) for name in self.names], numbers, block.describe, ".")
        rows.reject_records(
            others[~is_blank(block.lines.take(others))],
            "it is not a whole common or combined log line",
        )
        yield rows


def looks_like_access_log(lines: pa.Array) -> bool:
    return 2 * int(_valid_lines(lines, False).sum()) >= max(1, len(lines))


def detect_access_log(lines: pa.Array, options: ReadOptions) -> AccessLogParser:
    names = tuple(FIELDS[position] for position in find_columns(options.wanted, FIELDS))
    return AccessLogParser(names, 2 * int(_valid_lines(lines, True).sum()) > len(lines))


def _valid_lines(lines: pa.Array, virtual_host: bool) -> np.ndarray:
    return as_mask(
        pc.match_substring_regex(lines, "^" + _VIRTUAL_HOST * virtual_host + _LINE + "$")
    )


class _Lines:
    """The places of the fields in valid lines, each found only if it is asked for."""

    def __init__(self, block: Block, numbers: np.ndarray, virtual_host: bool) -> None:
        self._block = block
        self._escapes = b"\\" in block.data
        masked = block.data
        if self._escapes:
            masked = masked.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        self._octets = np.frombuffer(masked, np.uint8)
        self._places: dict[str, np.ndarray] = {}
        self._start, self._end = block.edges[numbers], block.edges[numbers + 1] - 1
        if virtual_host:
            self._start = self._next(" ", self._start) + 1

    def field(self, name: str) -> pa.Array:
        text = self._block.slices(*getattr(self, f"_{name}")())
        if name == "bytes":  # a dash is Apache's way to write that no bytes were sent
            return pc.if_else(pc.equal(text, "-"), "0", text)
        if name in ("ip", "user"):
            text = pc.if_else(pc.is_in(text, pa.array(["-", '""'])), "", text)
        return _unescaped(text) if self._escapes else text

    def _all(self, character: str) -> np.ndarray:
        if character not in self._places:
            found = np.flatnonzero(self._octets == ord(character))
            self._places[character] = np.append(found, len(self._octets))
        return self._places[character]

    def _next(self, character: str, positions: np.ndarray) -> np.ndarray:
        places = self._all(character)
        return places.take(places.searchsorted(positions), mode="clip")

    def _ip(self) -> Span:
        return self._start, self._next(" ", self._start)

    def _user(self) -> Span:
        start = self._next(" ", self._ip()[1] + 1) + 1
        return start, self._next("[", start) - 1

    def _time(self) -> Span:
        start = self._user()[1] + 2
        return start, self._next("]", start)

    @functools.cached_property
    def _request(self) -> Span:
        start = self._next('"', self._time()[1]) + 1
        return start, self._next('"', start)

    @functools.cached_property
    def _target(self) -> Span:
        """The path and query. Empty, at the request's start, if that is `-` or garbage."""
        start, end = self._request
        spaces = self._all(" ")
        first, last = self._next(" ", start), spaces[spaces.searchsorted(end) - 1]
        versioned = last > first
        for offset, letter in enumerate(b"HTTP/", 1):
            versioned &= self._octets.take(last + offset, mode="clip") == letter
        spoken = first < end
        return np.where(spoken, first + 1, start), np.where(
            spoken, np.where(versioned, last, end), start
        )

    def _method(self) -> Span:
        return self._request[0], np.maximum(self._target[0] - 1, self._request[0])

    def _path(self) -> Span:
        start, end = self._target
        return start, np.minimum(self._next("?", start), end)

    def _query(self) -> Span:
        return np.minimum(self._path()[1] + 1, self._target[1]), self._target[1]

    def _protocol(self) -> Span:
        start, end = self._request
        return np.where(self._target[0] > start, np.minimum(self._target[1] + 1, end), end), end

    def _status(self) -> Span:
        return self._request[1] + 2, self._request[1] + 5

    def _bytes(self) -> Span:
        start = self._request[1] + 6
        return start, np.minimum(
            np.minimum(self._next(" ", start), self._next("\t", start)), self._end
        )

    def _quoted_after(self, end: np.ndarray) -> Span:
        """The quoted field that follows one ending at `end`, or nothing at the line's end."""
        present = (end + 2 < self._end) & (self._octets.take(end + 1, mode="clip") == ord('"'))
        start = np.where(present, end + 2, self._end)
        return start, np.where(present, self._next('"', start), self._end)

    def _referer(self) -> Span:
        return self._quoted_after(self._bytes()[1])

    def _agent(self) -> Span:
        return self._quoted_after(self._referer()[1] + 1)


def _unescaped(text: pa.Array) -> pa.Array:
    """Undoes the server's escapes of quotes, backslashes and bytes outside ASCII."""
    escaped = pc.match_substring(text, "\\")
    if not pc.any(escaped).as_py():
        return text

    def undo(value: str) -> str:
        raw = _ESCAPE.sub(lambda m: m[2] or bytes.fromhex(m[1].decode()), value.encode())
        return raw.decode("utf-8", "backslashreplace")

    distinct = text.filter(escaped).dictionary_encode()
    plain = pa.array([undo(value) for value in distinct.dictionary.to_pylist()], pa.string())
    return pc.replace_with_mask(text, escaped, plain.take(distinct.indices))
