"""Cuts the fields out of valid access-log lines, at the spaces, brackets and quotes they have."""

import functools
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trilemma.pipelines.readers.rows import Block
from trilemma.transforms.text import octets_of, rewritten
from trilemma.transforms.user_ids import user_ids

_ESCAPE = re.compile(rb'\\(?:x([0-9a-fA-F]{2})|(["\\]))')
_NEAR = 96  # bytes; most fields are shorter

Span = tuple[np.ndarray, np.ndarray]


class Fields:
    """The places of the fields in valid lines, each found only if it is asked for."""

    def __init__(self, block: Block, numbers: np.ndarray, after_server: bool) -> None:
        self._block = self._masked = block
        self._escapes = b"\\" in block.data
        if self._escapes and ord('"') in block.octets[1:][block.octets[:-1] == ord("\\")]:
            # Every quote that is left then starts or ends a field.
            self._masked = Block(block.data.replace(b"\\\\", b"__").replace(b'\\"', b"__"))
        self._padded = self._masked.data + bytes(_NEAR)
        self._start, self._end = block.edges[numbers], block.edges[numbers + 1] - 1
        if after_server:
            self._start = self._next(" ", self._start) + 1

    def field(self, name: str) -> pa.Array:
        text = self._block.slices(*getattr(self, f"_{name}")())
        if name == "bytes":  # a dash is Apache's way to write that no bytes were sent
            return pc.if_else(pc.equal(text, "-"), "0", text)
        if name == "ip":
            return _client(text)
        if name == "user":
            text = pc.if_else(pc.is_in(text, pa.array(["-", '""'])), "", text)
        return _unescaped(text) if self._escapes else text

    def _next(self, wanted: str, starts: np.ndarray) -> np.ndarray:
        """Where `wanted` next occurs from each start on, or the line's end."""
        # NumPy searches several times faster than Arrow, but only in text of a fixed length.
        found = np.strings.find(self._following(starts, _NEAR), wanted.encode())
        if len(far := np.flatnonzero((found < 0) & (starts + _NEAR < self._end))):
            onwards = self._masked.cut_at(np.append(starts[far], len(self._masked.data)))
            found[far] = pc.find_substring(onwards, wanted).to_numpy()
        return np.where(found < 0, self._end, np.minimum(starts + found, self._end))

    def _is(self, text: str, positions: np.ndarray) -> np.ndarray:
        return self._following(positions, len(text)) == text.encode()

    def _following(self, starts: np.ndarray, length: int) -> np.ndarray:
        """The `length` bytes from each start on."""
        count = len(self._padded) - length + 1
        return np.ndarray((count,), f"S{length}", self._padded, strides=(1,))[starts]

    def _ip(self) -> Span:
        return self._start, self._next(" ", self._start)

    def _user(self) -> Span:
        end = self._ip()[1]
        start = self._next(" ", end + 1) + 1
        if (proxied := self._is(",", end - 1)).any():
            start = np.where(proxied, self._next(" - ", end) + 3, start)
        return start, self._next("[", start) - 1

    def _time(self) -> Span:
        return self._user()[1] + 2, self._request[0] - 3

    @functools.cached_property
    def _request(self) -> Span:
        start = self._next('] "', self._start) + 3
        return start, self._next('"', start)

    @functools.cached_property
    def _target(self) -> Span:
        """The path and query. Empty, at the request's start, if that is `-` or garbage."""
        start, end = self._request
        first, last = self._next(" ", start), end
        for length in (len(" HTTP/1.1"), len(" HTTP/2")):
            place = end - length
            last = np.where(self._is(" HTTP/", place) & (place > first), place, last)
        spoken = first < end
        return np.where(spoken, first + 1, start), np.where(spoken, last, start)

    def _method(self) -> Span:
        return self._request[0], np.maximum(self._target[0] - 1, self._request[0])

    def _path(self) -> Span:
        start, end = self._target
        if b"?" not in self._block.data:
            return start, end
        found = pc.find_substring(self._block.slices(start, end), "?").to_numpy()
        return start, np.where(found < 0, end, start + found)

    def _query(self) -> Span:
        return np.minimum(self._path()[1] + 1, self._target[1]), self._target[1]

    def _protocol(self) -> Span:
        start, end = self._request
        return np.where(self._target[0] > start, np.minimum(self._target[1] + 1, end), end), end

    def _status(self) -> Span:
        return self._request[1] + 2, self._request[1] + 5

    def _bytes(self) -> Span:
        start = self._request[1] + 6
        end = self._next(" ", start)
        return start, np.minimum(end, self._next("\t", start)) if b"\t" in self._block.data else end

    def _quoted_after(self, end: np.ndarray) -> Span:
        """The quoted field that follows one ending at `end`, or nothing at the line's end."""
        start = np.where((end + 2 < self._end) & self._is('"', end + 1), end + 2, self._end)
        return start, self._next('"', start)

    def _referer(self) -> Span:
        return self._quoted_after(self._bytes()[1])

    def _agent(self) -> Span:
        return self._quoted_after(self._referer()[1] + 1)


def _client(text: pa.Array) -> pa.Array:
    """Host names lose what addresses lose in `user_ids`: their port, quotes and capitals."""
    if octets_of(text)[0].max(initial=0) > ord(":"):
        text = pc.ascii_lower(pc.ascii_trim(text, '"'))
        text = rewritten(text, r"[\w.-]+(?:\.|:\d+)", _host)
    return user_ids(text)


def _host(text: pa.Array) -> pa.Array:
    return pc.ascii_rtrim(pc.list_element(pc.split_pattern(text, ":"), 0), ".")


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
