"""Refuses, before any work, an output that cannot be written or would replace an input."""

from collections.abc import Iterable

from trilemma.pipelines import storage
from trilemma.pipelines.errors import InputError, flag_of
from trilemma.pipelines.results.files import format_of


def check_outputs(inputs: Iterable[str], **outputs: str | None) -> None:
    given = {flag_of(name): path for name, path in outputs.items() if path}
    taken = {storage.identity(path): "an input" for path in (inputs if given else ())}
    for flag, path in given.items():
        if flag == "--output":
            format_of(path)
        storage.check_writable(path)
        if (owner := taken.setdefault(storage.identity(path), flag)) != flag:
            raise InputError(f"{flag} {path} is also {owner}; choose another name")
