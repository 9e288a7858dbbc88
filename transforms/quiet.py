"""Keeps Beam from setting up the logging and the warnings of the program that uses it."""

import contextlib
import logging
import warnings
from collections.abc import Iterator


@contextlib.contextmanager
def quietly(verbose: bool = False) -> Iterator[None]:
    """Beam adds a handler to a root logger that has none. `verbose` shows its log meanwhile."""
    root = logging.getLogger()
    handler, level = logging.StreamHandler() if verbose else logging.NullHandler(), root.level
    root.addHandler(handler)
    if verbose:
        handler.setFormatter(logging.Formatter(logging.BASIC_FORMAT))
        root.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            yield
    finally:
        root.removeHandler(handler)
        root.setLevel(level)
