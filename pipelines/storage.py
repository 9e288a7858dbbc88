"""Files by path: local ones directly, and URLs through Beam's FileSystems.

Local paths avoid Beam because importing it takes a second, and because its local rename and
listing are neither synced nor quick.
"""

import contextlib
import errno
import functools
import glob
import io
import os
import secrets
import shutil
import stat
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO, Self

from trilemma.pipelines.errors import InputError, as_input_error
from trilemma.transforms.quiet import quietly

_SMALL_FILE_BYTES = 1 << 20


def is_url(path: str) -> bool:
    return "://" in path


def absolute(path: str) -> str:
    """One spelling for each file, which also works on a worker with another working folder."""
    return path.rstrip("/") if is_url(path) else os.path.realpath(path)


def identity(path: str) -> object:
    """Equal for two names of one file, whether or not it exists yet."""
    try:
        status = os.stat(path)
    except OSError:
        return absolute(path)
    return (status.st_dev, status.st_ino) if status.st_ino else absolute(path)


def join(folder: str, *names: str) -> str:
    return "/".join((folder.rstrip("/"), *names))


def split(path: str) -> tuple[str, str]:
    folder, _, name = path.rpartition("/")
    return folder, name


def _remote(path: str) -> Any:
    with as_input_error(path):
        _file_systems().get_filesystem(path)
    return _file_systems()


@functools.cache
def _file_systems() -> Any:
    with quietly():
        from apache_beam.io.filesystems import FileSystems
    return FileSystems


def open_read(path: str, size: int | None = None) -> BinaryIO:
    """Given its likely `size`, a small file is fetched at once, with the fewest system calls.

    Each call hands Python's lock to another worker, which costs more than the call itself.
    """
    if is_url(path):
        return _remote(path).open(path, compression_type="uncompressed")
    try:
        if size is not None and size <= _SMALL_FILE_BYTES:
            descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
            try:
                data = os.read(descriptor, size + 1)
            finally:
                os.close(descriptor)
            if len(data) == size:  # otherwise it has changed, or the read fell short
                return io.BytesIO(data)
        return open(path, "rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {(error.strerror or '').lower()}") from None


def read_bytes(path: str) -> bytes:
    with open_read(path) as file:
        return file.read()


def size_of(path: str) -> int | None:
    """The size of a file, or None if the path is not one."""
    if is_url(path):
        found = _remote(path).match([path])[0].metadata_list
        return next((item.size_in_bytes for item in found if item.path == path), None)
    try:
        status = os.stat(path)
    except OSError:
        return None
    if stat.S_ISDIR(status.st_mode):
        return None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a pipe or a device; save its content to a file first")
    return status.st_size


def is_folder(path: str) -> bool:
    """Object stores have no folders, only files that share a prefix."""
    return not is_url(path) and os.path.isdir(path)


def matching(pattern: str) -> list[str]:
    """The files and folders that match a glob."""
    if is_url(pattern):
        return sorted(item.path for item in _remote(pattern).match([pattern])[0].metadata_list)
    return sorted(glob.glob(pattern, recursive=True))


def files_under(folder: str) -> list[str]:
    """Every file below a folder, or none if there is no such folder."""
    if is_url(folder):
        return matching(join(folder, "**"))

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot list {error.filename}: {(error.strerror or '').lower()}")

    found: list[str] = []
    visited = set()
    for parent, folders, names in (
        os.walk(folder, onerror=refuse, followlinks=True) if os.path.isdir(folder) else ()
    ):
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        found += (join(parent, name) for name in names)
    return sorted(found)


def files_in(folder: str) -> list[str]:
    """What is directly in a folder, or nothing if it cannot be listed."""
    try:
        if is_url(folder):
            return matching(join(folder, "*"))
        return [join(folder, name) for name in os.listdir(folder)]
    except OSError:
        return []


def folders_among(folder: str, names: Iterable[str]) -> list[str]:
    """Those of the names that are folders in this one."""
    exists = files_in if is_url(folder) else os.path.isdir
    return [name for name in names if exists(join(folder, name))]


def make_private_folder(path: str) -> None:
    if not is_url(path):
        os.makedirs(path, mode=0o700)


def remove(path: str) -> None:
    """Removes a file or a whole folder, if it is there."""
    if is_url(path):
        if doomed := [path] if size_of(path) is not None else files_under(path):
            _remote(path).delete(doomed)
    elif os.path.isdir(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(FileNotFoundError):
            os.remove(path)


def move(source: str, target: str) -> None:
    if is_url(target):
        _remote(target).rename([source], [target])
    else:
        os.makedirs(split(target)[0] or "/", exist_ok=True)
        try:
            os.replace(source, target)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            write_bytes(target, read_bytes(source))  # the target is on another disk


def sync_folder(path: str) -> None:
    """Makes earlier moves into a local folder survive a power cut."""
    if not is_url(path) and os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def check_writable(path: str) -> None:
    """Fails before a long job, rather than after it."""
    if is_url(path):
        _remote(path)
        return
    if os.path.isdir(path):
        raise InputError(f"cannot write {path}: it is a folder")
    folder = os.path.dirname(absolute(path))
    while not os.path.exists(folder):
        folder = os.path.dirname(folder)
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is not a writable folder")


class Staged:
    """Files that take their names only when all are whole. A failure leaves earlier ones intact."""

    def __init__(self, durable: bool = True) -> None:
        self._durable = durable
        self._moves: list[tuple[str, str]] = []

    def __enter__(self) -> Self:
        return self

    @contextlib.contextmanager
    def create(self, path: str, private: bool = False) -> Iterator[BinaryIO]:
        folder, name = split(absolute(path))
        temporary = join(folder, f".{name[:100]}.{secrets.token_hex(6)}.partial")
        self._moves.append((temporary, path))
        if is_url(path):
            with _remote(path).create(temporary, compression_type="uncompressed") as remote:
                yield remote
            return
        os.makedirs(folder or "/", exist_ok=True)
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        with open(os.open(temporary, flags, 0o600 if private else 0o666), "wb") as file:
            yield file
            file.flush()
            if self._durable:
                os.fsync(file.fileno())

    def write(self, path: str, data: bytes) -> None:
        with self.create(path) as file:
            file.write(data)

    def commit(self) -> list[str]:
        """Gives the files their names now, the first one last, and lists them."""
        written = []
        while self._moves:
            temporary, path = self._moves[-1]
            move(temporary, absolute(path))
            written.append(self._moves.pop()[1])
        return written

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self.commit()
        finally:
            for temporary, _target in self._moves:
                remove(temporary)


def write_bytes(path: str, data: bytes, durable: bool = True) -> None:
    with Staged(durable) as staged:
        staged.write(path, data)
