"""Takes the compression and archives off a file, down to the text and tables in it."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from trilemma.pipelines.errors import InputError, printable, shown
from trilemma.pipelines.readers.files import archives, limits
from trilemma.pipelines.readers.files.archives import Member
from trilemma.pipelines.readers.files.catalog import LOG_FILE, Catalog, is_visible
from trilemma.pipelines.readers.files.inputs import InputFile
from trilemma.pipelines.readers.files.unreadable import refuse_known
from trilemma.pipelines.readers.parsers.table_format import table_format_of
from trilemma.pipelines.readers.text import compression
from trilemma.pipelines.readers.text.compression import Stream

LISTED_BYTES = 16 << 20
_MAC_FILE = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store$)")


@dataclass(frozen=True)
class Content:
    """Attributes:
    raw: at its start. A table's is a file, and that of text may be a `Stream`.
    table: the name of its table format, or None for text.
    packed: whether it came out of an archive or a compression, and so must be read whole.
    """

    file: InputFile
    raw: Any
    table: str | None
    packed: bool


@dataclass(frozen=True)
class _Layers:
    """What is around some bytes."""

    allowance: limits.Allowance
    count: int = 0
    compressions: int = 0

    def deeper(self, compressed: bool = False) -> "_Layers":
        if self.count == limits.MAX_LAYERS:
            raise InputError(
                f"archives and compressions are nested past the limit of {limits.MAX_LAYERS} "
                "levels; unpack it first"
            )
        return _Layers(self.allowance, self.count + 1, self.compressions + compressed)

    def watching(self, raw: Any) -> Any:
        return self.allowance.watching(raw, self.compressions) if isinstance(raw, Stream) else raw


def is_packed(start: bytes) -> bool:
    return bool(compression.compression_of(start) or archives.archive_of(start))


def contents(file: InputFile, raw: Any, format: str | None = None) -> Iterator[Content]:
    """Each must be read before the next is asked for. `format` is the flag's value."""
    return _within(file, raw, lambda: _rewound(raw), _Layers(limits.Allowance(file.size)), format)


def _rewound(raw: Any) -> Any:
    raw.seek(0)
    return raw


def _within(
    file: InputFile,
    raw: Any,
    again: Callable[[], Any] | None,
    layers: _Layers,
    format: str | None,
    compressed: bool = False,
) -> Iterator[Content]:
    """`again` opens the same bytes anew, if that is possible."""
    with file.blamed():
        start = compression.peek(raw)
        if archive := archives.archive_of(start):
            if archive == "zip" or again is None:
                held = limits.seekable(raw, "an archive", file.size)
                raw, again = held, lambda: _rewound(held)
            yield from _members(file, archive, raw, again, layers.deeper(), format)
        elif kind := compression.compression_of(start):
            inner, reopen = layers.deeper(compressed=True), again

            def opened(source: Any) -> Stream:
                return inner.watching(compression.decompressed(source, kind))

            anew = reopen and (lambda: opened(reopen()))
            yield from _within(file, opened(raw), anew, inner, format, compressed=True)
        elif table := table_format_of(start, file.name, format):
            yield Content(file, limits.seekable(raw, "a table", file.size), table, layers.count > 0)
        else:
            if not compressed:
                compression.require_header(file.name, start)
            refuse_known(start, file.name)
            yield Content(file, raw, None, layers.count > 0)
            if isinstance(raw, Stream):  # checksums come last
                raw.seek(1 << 63)


def _members(
    file: InputFile,
    kind: str,
    raw: Any,
    again: Callable[[], Any],
    layers: _Layers,
    format: str | None,
) -> Iterator[Content]:
    members: Iterable[Member]
    if kind == "zip":
        members = archives.zip_members(raw, layers.allowance)
        listing = _Listing(members, layers, whole=True)
    else:
        ahead = archives.tar_members(raw, limits.Allowance(file.size))
        listing = _Listing(ahead, layers, whole=False, raw=raw)
        members = archives.tar_members(again(), layers.allowance)
    once = kind == "tar" and isinstance(raw, Stream)
    found = False
    for member in members:
        if (placed := listing.place(member)) is None:
            continue
        found = True
        inner = replace(layers, compressions=layers.compressions + member.expands)
        inside = InputFile(
            file.path,
            f"{file.name}:{printable(member.name)}",
            member.size,
            tuple(dict(file.keys + placed[0]).items()),
            f"{placed[1]} in a {kind} archive{file.within}",
        )

        def opened(member: Member = member, inner: _Layers = inner) -> Any:
            return inner.watching(member.open()) if member.expands else member.open()

        with inside.blamed(), compression.reporting_damage(kind, archives.CUT_OFF):
            source = opened()
            yield from _within(inside, source, None if once else opened, inner, format)
    if not found:
        raise InputError(
            f"the {kind} archive has no files to read; links, names that start with . or _, and "
            "files that a Delta table has removed are skipped"
        )


class _Listing:
    """Says which members are read. That needs the later ones too: they may replace or remove it.

    Listing a compressed tar takes as long as unpacking it. So a long one is listed only if it
    starts with Parquet files, and any other is refused if a late member proves that it mattered.
    """

    def __init__(
        self, members: Iterable[Member], layers: _Layers, whole: bool, raw: Any = None
    ) -> None:
        self._last: dict[str, Member] = {}
        self._read: dict[str, tuple[int, float]] = {}
        self._whole = True
        logs: dict[str, bytes] = {}
        held = 0
        for member in members:
            self._last[member.name] = member
            whole = whole or not isinstance(raw, Stream) or _of_a_table(member.name)
            if LOG_FILE.search(member.name) and not member.link:
                limits.check_held(held := held + member.size, "a Delta table's log")
                layers.allowance.add_bytes(member.size, layers.compressions + member.expands)
                with compression.reporting_damage("archive", archives.CUT_OFF):
                    logs["/" + member.name] = member.open().read(member.size + 1)
            if not whole and raw.tell() + member.size > LISTED_BYTES:
                self._whole = False
                break
        self._catalog = Catalog(logs.__getitem__)
        self._catalog.notice("", [f"/{name}" for name in self._last])
        real = [name for name in self._last if not _MAC_FILE.search(name)]
        self._only = real[0] if self._whole and len(real) == 1 else None

    def place(self, member: Member) -> tuple[Any, str] | None:
        """Its keys and what it is part of, or None if it is skipped."""
        name = member.name
        if self._whole and self._last[name].number != member.number:
            # tar stores a file that it was given twice as a link to itself.
            if self._last[name].link != name or name in self._read:
                return None
        elif not self._whole and not self._is_new(member):
            return None
        visible = is_visible(name) or name == self._only
        if member.link:
            if visible and not is_visible(member.link):
                raise InputError(f"{shown(name)} is a hard link to a hidden file; unpack it first")
            return None
        self._read[name] = (member.size, member.stamp)
        return self._catalog.place(f"/{name}", visible)

    def _is_new(self, member: Member) -> bool:
        name, copy = member.name, (member.size, member.stamp)
        if "/_delta_log/" in f"/{name}":
            cause = "a Delta table after other files"
        elif is_visible(name) and not member.link and self._read.get(name, copy) != copy:
            cause = f"two versions of {shown(name)}"
        else:
            self._catalog.notice("", [f"/{name}"])
            return name not in self._read
        raise InputError(
            f"it holds {cause}, which a compressed tar of over {LISTED_BYTES >> 20} MiB shows too "
            "late; decompress it to a plain .tar, or unpack it"
        )


def _of_a_table(name: str) -> bool:
    return name.endswith(".parquet") or "_delta_log/" in name
