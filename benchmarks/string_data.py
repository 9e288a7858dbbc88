"""Strings for users to hold: made up, or from what is installed."""

import functools
import re
import sysconfig
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from examples.flights import packaged, read_csv, read_flights

LATIN, CYRILLIC, HAN = (0x61, 0x7B), (0x430, 0x450), (0x4E00, 0xA000)
Rng = np.random.Generator
Data = Callable[[int, Rng], Counter[str]]  # the holders of each string, among so many users


def words(count: int, length: int, rng: Rng, letters: tuple[int, int] = LATIN) -> list[str]:
    return rng.integers(*letters, (count, length), np.uint32).view(f"U{length}").ravel().tolist()


def resampled(weights: Mapping[str, float], users: int, rng: Rng) -> Counter[str]:
    shares = np.array(list(weights.values()), float)
    counts = rng.multinomial(users, shares / shares.sum()).tolist()
    return +Counter(dict(zip(weights, counts, strict=True)))


def zipf(make: Callable[[Rng], list[str]]) -> Data:
    return lambda users, rng: resampled(
        {text: 1 / rank for rank, text in enumerate(dict.fromkeys(make(rng)), 1)}, users, rng
    )


def _paths(rng: Rng) -> list[str]:
    folders = [word[: rng.integers(3, 11)] for word in words(30, 10, rng)]
    pages = [word[: rng.integers(4, 15)] for word in words(20_000, 14, rng)]
    return [
        "/".join(["", *rng.choice(folders, rng.integers(1, 4)), page]) + rng.choice(["", ".html"])
        for page in pages
    ]


def _other_scripts(rng: Rng) -> list[str]:
    pairs = zip(words(10_000, 12, rng, CYRILLIC), words(10_000, 6, rng, HAN), strict=True)
    return [word[: rng.integers(len(word) // 3, len(word) + 1)] for pair in pairs for word in pair]


@functools.cache
def _airports() -> Counter[str]:
    names = {row["faa"]: row["name"] for row in read_csv(packaged("airports.csv"))}
    return Counter(names.get(row["dest"], row["dest"]) for row in read_flights("dest"))


@functools.cache
def _identifiers() -> Counter[str]:
    modules = sorted(Path(sysconfig.get_path("stdlib")).glob("*.py"))
    return Counter(
        re.findall(r"[^\W\d]\w*", "\n".join(path.read_text("utf-8") for path in modules))
    )


DATA: dict[str, Data] = {
    "8 letters": zipf(lambda rng: words(20_000, 8, rng)),
    "32 letters": zipf(lambda rng: words(20_000, 32, rng)),
    "Paths": zipf(_paths),
    "Cyrillic and Han": zipf(_other_scripts),
    "Airports": lambda users, rng: resampled(_airports(), users, rng),
    "Python's words": lambda users, rng: resampled(_identifiers(), users, rng),
    "All different": lambda users, rng: Counter(words(users, 12, rng)),
}
