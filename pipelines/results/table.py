"""An answer's rows, in Arrow."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from trilemma.schemes.domain import OTHER, Domain
from trilemma.schemes.questions.answer import Answer

_BATCH_ROWS = 1 << 18


def batches_of(answer: Answer) -> Iterator[pa.RecordBatch]:
    for start in range(0, max(1, answer.row_count), _BATCH_ROWS):
        positions = np.arange(start, min(start + _BATCH_ROWS, answer.row_count))
        yield rows_at(
            answer, positions if answer.selection is None else answer.selection[positions]
        )


def rows_at(answer: Answer, positions: np.ndarray) -> pa.RecordBatch:
    names = answer.estimates.names
    assert names is not None
    if isinstance(names, Domain) and isinstance(names.values, range):  # it may have millions
        numbers = pa.array(positions + names.values.start, mask=positions == names.other)
        labels = numbers.cast(pa.string()).fill_null(OTHER)
    else:
        labels = pa.array([names[position] for position in positions.tolist()], pa.string())
    return pa.record_batch({answer.label: labels} | answer.columns(positions))
