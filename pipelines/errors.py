"""The error that a user can mend."""

import contextlib
from collections.abc import Iterator


class InputError(Exception):
    """Bad usage or input. The command prints the message alone, and exits with status 2."""


@contextlib.contextmanager
def as_input_error(subject: str = "") -> Iterator[None]:
    """Reports the ValueError of a check on something that the user supplied."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{subject}: {error}" if subject else str(error)) from None


def shown(text: str, limit: int = 60) -> str:
    """Text from the data, made short and safe for a terminal."""
    return repr(text if len(text) <= limit else text[:limit] + "…")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
