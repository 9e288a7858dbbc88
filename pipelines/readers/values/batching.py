"""Turns scanned rows into the batches that are encoded: domain positions or vectors, and users."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.diagnostics import count_frequent_ids
from trilemma.pipelines.readers.rows import Rows, as_mask
from trilemma.pipelines.readers.scan import Scanned
from trilemma.pipelines.readers.values.late_keys import count_keys
from trilemma.pipelines.readers.values.numbers import to_vectors
from trilemma.pipelines.readers.values.strings import to_words
from trilemma.pipelines.readers.values.text_values import DomainMatcher, as_ids, as_text
from trilemma.schemes.bounds import Bounds
from trilemma.schemes.domain import Domain
from trilemma.schemes.questions.base import Question
from trilemma.schemes.text import Text
from trilemma.transforms.user_hash import hash_users
from trilemma.transforms.user_ids import lost_digits, user_ids

_BATCH_CELLS = 1 << 17
_CASE_CHECK_SHARE = 0.01

Arrays = tuple[np.ndarray, ...]


class _Texts:
    """Keeps cells as they are until a batch is full, since each look-up has a cost."""

    width = 1

    def usable(self, rows: Rows, names: tuple[str, ...], counts: Counter[str]) -> pa.Array:
        cells = rows.columns[0]
        if pa.types.is_nested(cells.type):
            raise InputError(f"the column {names[0]!r} holds {cells.type}, not one value per row")
        coded = pa.types.is_integer(cells.type) or pa.types.is_dictionary(cells.type)
        return cells if coded else as_text(cells)

    def _column(self, parts: list[pa.Array]) -> pa.Array:
        return pa.concat_arrays([as_text(part) for part in parts]) if parts[1:] else parts[0]


class _Strings(_Texts):
    def __init__(self, space: Text) -> None:
        self._space = space

    def joined(self, parts: list[pa.Array], counts: Counter[str]) -> np.ndarray:
        words, long = to_words(self._column(parts), self._space)
        counts["long"] += long
        return words


class _Positions(_Texts):
    def __init__(self, domain: Domain) -> None:
        self._matcher, self._other = DomainMatcher(domain), domain.other

    def joined(self, parts: list[pa.Array], counts: Counter[str]) -> np.ndarray:
        positions = self._matcher.positions(column := self._column(parts))
        counts["other"] += (other := int(np.count_nonzero(positions == self._other)))
        if other > _CASE_CHECK_SHARE * len(positions):
            counts["case"] += self._matcher.count_case_misses(column, positions)
        return positions


class _Vectors:
    def __init__(self, bounds: Bounds) -> None:
        self.width = bounds.dimension

    def usable(self, rows: Rows, names: tuple[str, ...], counts: Counter[str]) -> np.ndarray:
        vectors, missing = to_vectors(rows, names, self.width)
        counts.update([*rows.guesses], missing=missing)
        return vectors

    def joined(self, parts: list[np.ndarray], counts: Counter[str]) -> np.ndarray:
        return np.ascontiguousarray(np.concatenate(parts) if parts[1:] else parts[0])


_CELLS_OF: dict[type, Any] = {Domain: _Positions, Bounds: _Vectors, Text: _Strings}


class Batcher:
    """Args:
    salt: hashes the last column as the user. None if every row is its own user.
    even: cuts batches to one length, so that a seeded result does not depend on the format.
    """

    def __init__(self, question: Question, salt: int | None, even: bool = False) -> None:
        self._question, self._salt, self._even = question, salt, even
        self._cells = _CELLS_OF[question.reads](question.space)

    def batches(self, scanned: Iterable[Scanned], counts: Counter[str]) -> Iterator[Arrays]:
        """Values, and then any hashed users. Few rows wait for more."""
        full = -(-_BATCH_CELLS // self._cells.width)
        batches = self._at_least(full, scanned, counts)
        return _exactly(full, batches) if self._even else batches

    def _at_least(
        self, full: int, scanned: Iterable[Scanned], counts: Counter[str]
    ) -> Iterator[Arrays]:
        values: list[Any] = []
        users: list[pa.Array] = []
        waiting = 0
        for item in scanned:
            count_keys(item.rows, counts)
            if not len(rows := item.rows):
                continue
            with item.piece.file.blamed():
                if per_user := self._salt is not None:
                    identify(rows)
                values.append(
                    self._cells.usable(rows, item.names[: len(item.names) - per_user], counts)
                )
            users += rows.columns[-1:] * per_user
            waiting += len(rows)
            if waiting >= full:
                yield self._finish(values, users, counts)
                values, users, waiting = [], [], 0
        if waiting:
            yield self._finish(values, users, counts)

    def _finish(self, values: list[Any], users: list[pa.Array], counts: Counter[str]) -> Arrays:
        rows = self._question.rows(self._cells.joined(values, counts))
        counts["used"] += len(rows)
        if self._salt is None:
            return (rows,)
        count_frequent_ids(hashes := hash_users(pa.concat_arrays(users), self._salt), counts)
        return rows, hashes


def _exactly(rows: int, batches: Iterator[Arrays]) -> Iterator[Arrays]:
    held: Arrays = ()
    for batch in batches:
        held = tuple(map(np.concatenate, zip(held, batch, strict=True))) if held else batch
        while len(held[0]) >= rows:
            yield tuple(array[:rows] for array in held)
            held = tuple(array[rows:] for array in held)
    if held and len(held[0]):
        yield held


def identify(rows: Rows) -> None:
    """Writes the last column as user ids, and rejects the rows that have none."""
    given = as_ids(rows.columns[-1])
    rows.columns[-1] = user_ids(given)
    nobody = as_mask(pc.equal(pc.binary_length(rows.columns[-1]), 0))
    if nobody.any():
        records, lost = rows.numbers()[nobody], lost_digits(given.filter(nobody))
        rows.reject_records(records[~lost], "it has no user id")
        rows.reject_records(
            records[lost], "its user id has lost digits as a float; export ids as text or integers"
        )
        rows.drop(nobody)
