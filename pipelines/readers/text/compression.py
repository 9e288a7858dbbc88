"""Opens compressed files by their content. Damage of any kind is an error, never an early end."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, BinaryIO

import pyarrow as pa

from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.text.encodings import ByteStream

SUFFIXES = (".gz", ".bz2", ".zst", ".zstd", ".xz", ".zip")
MAGIC_BYTES = 10
_READ_AHEAD_BYTES = 1 << 20
_ZIP_END_BYTES = 22
_SIGNATURES = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bzip2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
    "xz": re.compile(rb"\xfd7zXZ\x00"),
    "zip": re.compile(rb"PK(\x03\x04|\x05\x06)"),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


def compression_of(start: bytes) -> str | None:
    return next((name for name, magic in _SIGNATURES.items() if magic.match(start)), None)


def unpacked(file: BinaryIO, name: str, count: int) -> tuple[ByteStream, str, bytes]:
    """The file's content, its name or that inside its zip, and about `count` bytes read from it."""
    start = file.read(count)
    if (kind := compression_of(start)) is None:
        if name.lower().endswith(SUFFIXES) and len(start) < MAGIC_BYTES:
            raise InputError("the compressed file is cut off: it has no complete header")
        return file, name, start
    file.seek(0)
    stream = Decompressed(file, kind)
    start = stream.read(count)
    if start.startswith(b"PAR1") or compression_of(start):
        raise InputError(f"it holds Parquet or another archive inside {kind}; unpack it")
    return stream, stream.inner_name or name, start


class Decompressed:
    """The content of a compressed file. `inner_name` is the name inside a zip."""

    def __init__(self, file: BinaryIO, compression: str) -> None:
        self._file, self._compression = file, compression
        self._helper = ThreadPoolExecutor(1)
        self._ahead: Future[bytes] | None = None
        self.inner_name: str | None = None
        try:
            self._stream = self._open(file)
        except _DAMAGE as error:
            raise self._damaged(error) from None

    def _open(self, file: BinaryIO) -> Any:
        if self._compression == "gzip":
            return gzip.GzipFile(fileobj=file)
        if self._compression == "xz":
            return io.BufferedReader(_XzStreams(file))
        if self._compression == "zip":
            return self._only_member(zipfile.ZipFile(file))
        # Python's bz2 and the zstandard package can both take damage for the end of the file.
        return pa.CompressedInputStream(file, {"bzip2": "bz2", "zstd": "zstd"}[self._compression])

    def _only_member(self, archive: zipfile.ZipFile) -> Any:
        self._file.seek(-_ZIP_END_BYTES - len(archive.comment), io.SEEK_END)
        if not self._file.read().startswith(b"PK\x05\x06"):  # `zipfile` would ignore the rest
            raise zipfile.BadZipFile("other data follows the archive")
        names = [
            name
            for name in archive.namelist()
            if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX/")
        ]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError("it is a spreadsheet or a document; save it as CSV")
        if len(names) != 1:
            raise InputError(f"a zip must hold one file, and this holds {len(names)}; unzip it")
        self.inner_name = names[0]
        try:
            return archive.open(names[0])
        except (RuntimeError, NotImplementedError) as error:
            raise InputError(f"cannot open the zip ({error}); unzip it") from None

    def read(self, count: int) -> bytes:
        """About `count` bytes, or none at the end."""
        try:
            data = self._ahead.result() if self._ahead else self._stream.read(count)
            # A compressed file has one reader, so a second core decompresses the next block.
            long = len(data) >= _READ_AHEAD_BYTES
            self._ahead = self._helper.submit(self._stream.read, count) if long else None
            return data
        except _DAMAGE as error:
            raise self._damaged(error) from None

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"the {self._compression} data is cut off or corrupt ({error})")


class _XzStreams(io.RawIOBase):
    """Joined xz streams. `lzma.open` would drop a damaged later stream as trailing garbage."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._decoder = lzma.LZMADecompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            data = b""
            if self._decoder.eof:
                data = self._decoder.unused_data.lstrip(b"\0")  # padding between streams
                while not data:
                    if not (data := self._file.read(1 << 16)):
                        return 0
                    data = data.lstrip(b"\0")
                self._decoder = lzma.LZMADecompressor(lzma.FORMAT_XZ)
            elif self._decoder.needs_input and not (data := self._file.read(1 << 16)):
                raise EOFError("the file ends inside a stream")
            if out := self._decoder.decompress(data, len(buffer)):
                buffer[: len(out)] = out
                return len(out)
