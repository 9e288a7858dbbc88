"""The rows of a result. They hold only what follows from the protocol and the reports."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pyarrow as pa

from trilemma.schemes import Estimates, Protocol, project_to_simplex
from trilemma.schemes.domain import OTHER, Domain
from trilemma.schemes.records import normal_quantile

INSECURE_WARNING = "NOT PRIVATE: made with --insecure-seed, which lets anyone undo the noise"
_BATCH_ROWS = 1 << 18


@dataclass(frozen=True)
class Result:
    """Attributes:
    insecure: whether any report was made with an insecure seed.
    unit: what one report stands for: "user", "row", or "report" where that is not known.
    """

    protocol: Protocol
    estimates: Estimates
    confidence: float
    insecure: bool
    unit: str

    @property
    def is_histogram(self) -> bool:
        return self.protocol.scheme.task == "frequency"

    @functools.cached_property
    def simultaneous_quantile(self) -> float:
        """Standard errors to either side that hold all true values at once (Bonferroni)."""
        return -NormalDist().inv_cdf((1 - self.confidence) / (2 * len(self.estimates.values)))

    @property
    def quantile(self) -> float:
        return normal_quantile(self.confidence)

    @functools.cached_property
    def clear_of_noise(self) -> np.ndarray:
        """The values whose simultaneous interval lies above zero."""
        margin = self.simultaneous_quantile * self.estimates.std_errors
        return np.flatnonzero(self.estimates.values > margin)

    @functools.cached_property
    def _whole_columns(self) -> dict[str, np.ndarray]:
        return {"projected": project_to_simplex(self.estimates.values)}

    def largest(self, count: int) -> np.ndarray:
        """The rows with the largest estimates, largest first."""
        values = self.estimates.values
        top = (
            np.argpartition(-values, count - 1)[:count]
            if count < len(values)
            else np.arange(len(values))
        )
        return top[np.lexsort([top, -values[top]])]

    def batches(self) -> Iterator[pa.RecordBatch]:
        size = len(self.estimates.values)
        for start in range(0, size, _BATCH_ROWS):
            yield self.rows(np.arange(start, min(start + _BATCH_ROWS, size)))

    def rows(self, positions: np.ndarray) -> pa.RecordBatch:
        values, errors = self.estimates.values[positions], self.estimates.std_errors[positions]
        columns: dict[str, Any] = {
            "value" if self.is_histogram else "name": self._names(positions),
            "estimate": values,
            "std_error": errors,
            "ci_low": values - self.quantile * errors,
            "ci_high": values + self.quantile * errors,
        }
        if self.is_histogram:
            columns["projected"] = self._whole_columns["projected"][positions]
            # Rounded only to drop the last digits' floating-point dust.
            columns["count"] = np.round(values * self.estimates.users, 6) + 0.0
        return pa.record_batch(columns)

    def _names(self, positions: np.ndarray) -> pa.Array:
        names = self.estimates.names
        assert names is not None
        if isinstance(names, Domain) and isinstance(names.values, range):
            numbers = pa.array(positions + names.values.start, mask=positions == names.other)
            return numbers.cast(pa.string()).fill_null(OTHER)
        return pa.array([names[position] for position in positions.tolist()], pa.string())

    def metadata(self) -> dict[str, Any]:
        about = {"confidence": self.confidence, "unit": self.unit, "insecure": self.insecure}
        warning = {"warning": INSECURE_WARNING} if self.insecure else {}
        return {
            "protocol": self.protocol._document() | about | warning,
            "users": self.estimates.users,
        }
