"""A counts file: the sums over some reports, and the list of which reports those were."""

import dataclasses
import hashlib
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from trilemma.pipelines.formats import sealed
from trilemma.schemes import Counts, Protocol

FORMAT = "trilemma-counts"
VERSION = 1
_SCHEMA = pa.schema({"index": pa.int64(), "count": pa.int64()})


@dataclass(frozen=True)
class Origin:
    """Reports that were counted.

    Attributes:
        id: a report folder's content, or the SHA-256 of a JSON Lines file's text.
        bytes: the length of that text, to recognise the file after it has grown. 0 for a folder.
    """

    id: str
    bytes: int = 0


@dataclass(frozen=True)
class Provenance:
    origins: list[Origin]
    unit: str
    insecure: bool


def _digest(index: np.ndarray, cells: np.ndarray) -> str:
    digest = hashlib.sha256(index.astype("<i8", copy=False).data)
    digest.update(cells.astype("<i8", copy=False).data)
    return digest.hexdigest()


def write_counts(counts: Counts, provenance: Provenance, protocol: Protocol) -> bytes:
    index = np.flatnonzero(counts.table)
    cells = counts.table[index]
    document = sealed.seal(
        FORMAT,
        VERSION,
        protocol,
        users=counts.users,
        unit=provenance.unit,
        insecure=provenance.insecure,
        origins=[dataclasses.asdict(origin) for origin in provenance.origins],
        sha256=_digest(index, cells),
    )
    table = pa.table([index, cells], schema=_SCHEMA)
    return sealed.parquet_bytes(table, document, column_encoding="DELTA_BINARY_PACKED")


def read_counts(data: bytes, protocol: Protocol) -> tuple[Counts, Provenance]:
    """Raises ValueError unless the file is whole and of this protocol."""
    scheme = protocol.scheme
    with sealed.reading_parquet(data) as (file, metadata):
        document = sealed.unseal(metadata, FORMAT, VERSION, protocol)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        if sum(abs(group.num_rows) for group in groups) > scheme._table_size:
            raise ValueError("it has more rows than the scheme has counts")
        index, cells = (column.to_numpy() for column in sealed.columns_of(file, _SCHEMA))
    if _digest(index, cells) != sealed.field(document, "sha256", str):
        raise ValueError("it is altered: its counts do not match their SHA-256")
    if (index[1:] <= index[:-1]).any() or (index < 0).any() or (index >= scheme._table_size).any():
        raise ValueError("its indices are out of order or out of range")
    table = np.zeros(scheme._table_size, np.int64)
    table[index] = cells
    counts = Counts(table, sealed.field(document, "users", int), scheme._id)
    if not scheme._could_have_counted(counts):
        raise ValueError(f"its counts cannot come from {counts.users:,} reports")
    origins = [
        Origin(sealed.field(entry, "id", str), sealed.field(entry, "bytes", int))
        for entry in sealed.field(document, "origins", list)
    ]
    unit, insecure = sealed.field(document, "unit", str), sealed.field(document, "insecure", bool)
    return counts, Provenance(origins, unit, insecure)
