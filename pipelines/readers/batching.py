"""Turns scanned rows into the batches that are encoded: domain positions or vectors, and users."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.diagnostics import count_frequent_ids
from trilemma.pipelines.readers.numbers import to_vectors
from trilemma.pipelines.readers.rows import Rows, as_mask
from trilemma.pipelines.readers.scan import Scanned
from trilemma.pipelines.readers.text_values import DomainMatcher, as_ids, as_text
from trilemma.schemes.bounds import Bounds
from trilemma.schemes.domain import Domain
from trilemma.transforms.user_hash import hash_users
from trilemma.transforms.user_ids import lost_digits, user_ids

_BATCH_CELLS = 1 << 17
_CASE_CHECK_SHARE = 0.01

Arrays = tuple[np.ndarray, np.ndarray | None]


class Batcher:
    """Args:
    salt: hashes the last column as the user. None if every row is its own user.
    """

    def __init__(self, space: Domain | Bounds, salt: int | None) -> None:
        self._space, self._salt = space, salt
        self._matcher = DomainMatcher(space) if isinstance(space, Domain) else None

    def batches(self, scanned: Iterable[Scanned], counts: Counter[str]) -> Iterator[Arrays]:
        """(values, hashed users) pairs. Few rows wait for more, since each batch has a cost."""
        values: list[pa.Array | np.ndarray] = []
        users: list[pa.Array] = []
        cells = 0
        for item in scanned:
            if not len(item.rows):
                continue
            with item.piece.file.blamed():
                values.append(self._clean(item, counts))
            users += item.rows.columns[-1:] if self._salt is not None else []
            cells += len(item.rows) * (1 if self._matcher else len(self._space))
            if cells >= _BATCH_CELLS:
                yield self._finish(values, users, counts)
                values, users, cells = [], [], 0
        if cells:
            yield self._finish(values, users, counts)

    def _clean(self, item: Scanned, counts: Counter[str]) -> pa.Array | np.ndarray:
        """Drops the rows that cannot be used, and gives the values of the rest."""
        rows, names = item.rows, item.names
        if self._salt is not None:
            _identify(rows)
            names = names[:-1]
        if self._matcher is None:
            values, missing = to_vectors(rows, names, len(self._space))
            counts["missing"] += missing
            counts.update(rows.guesses)
        else:
            values = rows.columns[0]
            if pa.types.is_nested(values.type):
                raise InputError(
                    f"the column {names[0]!r} holds {values.type}, not one value per row"
                )
            if not pa.types.is_integer(values.type) and not pa.types.is_dictionary(values.type):
                values = as_text(values)
        counts["used"] += len(values)
        return values

    def _finish(
        self, values: list[pa.Array | np.ndarray], users: list[pa.Array], counts: Counter[str]
    ) -> Arrays:
        hashes = None if self._salt is None else hash_users(pa.concat_arrays(users), self._salt)
        if hashes is not None:
            count_frequent_ids(hashes, counts)
        if self._matcher is None:
            return np.ascontiguousarray(np.concatenate(values) if values[1:] else values[0]), hashes
        column = pa.concat_arrays([as_text(part) for part in values]) if values[1:] else values[0]
        positions = self._matcher.positions(column)
        other = int(np.count_nonzero(positions == len(self._space) - 1))
        counts["other"] += other
        if other > _CASE_CHECK_SHARE * len(positions):
            counts["case"] += self._matcher.count_case_misses(column, positions)
        return positions, hashes


def _identify(rows: Rows) -> None:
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
