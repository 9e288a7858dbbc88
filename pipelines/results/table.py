"""The rows of a result. They hold only what follows from the protocol and the reports."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pyarrow as pa

from trilemma.schemes import Estimates, Protocol, denoise, project_to_simplex
from trilemma.schemes.domain import OTHER, Domain
from trilemma.schemes.records import normal_quantile

INSECURE_WARNING = "NOT PRIVATE: made with --insecure-seed, which lets anyone undo the noise"
_BATCH_ROWS = 1 << 18


@dataclass(frozen=True)
class Result:
    """Attributes:
    insecure: whether any report was made with an insecure seed.
    unit: what one report stands for: "user", "row", or "report" where that is not known.
    top, significant: keep only the largest values, or those that stand clear of the noise.
    """

    protocol: Protocol
    estimates: Estimates
    confidence: float
    insecure: bool
    unit: str
    top: int | None = None
    significant: bool = False

    @property
    def is_histogram(self) -> bool:
        return self.protocol.scheme.task == "frequency"

    @property
    def is_selection(self) -> bool:
        return self.top is not None or self.significant

    @functools.cached_property
    def joint_quantile(self) -> float:
        """Standard errors to either side that hold all true values at once (Bonferroni)."""
        return -NormalDist().inv_cdf((1 - self.confidence) / (2 * len(self.estimates.values)))

    def noise_floor(self, positions: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The half-widths of intervals that hold for all rows at once."""
        margins = self.joint_quantile * self.estimates.std_errors[positions]
        if not self.is_histogram:
            return margins
        # A share's variance can change by 1/users per unit of share, and its standard error was
        # computed at the estimate. This far into the tails that matters, so as in Wilson's interval
        # the variance is taken at the far end. Where there is no noise, there is nothing to widen.
        shift = self.joint_quantile**2 / (2 * self.estimates.users)
        return np.minimum(shift + np.hypot(margins, shift), 2 * margins)

    def margins(self, positions: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Rows that are picked for being large need the intervals that hold for all at once."""
        if self.is_selection:
            return self.noise_floor(positions)
        return normal_quantile(self.confidence) * self.estimates.std_errors[positions]

    @functools.cached_property
    def selection(self) -> np.ndarray:
        """The rows that `top` and `significant` ask for, largest first. `(other)` is no value."""
        values = self.estimates.values[:-1]
        positions = np.arange(len(values))
        if self.significant:
            # Even shares that are too small to see would still lift some estimates over the floor.
            floor = self.noise_floor()[:-1]
            positions = np.flatnonzero(values > floor + np.minimum(floor, 1 / len(values)))
        return _largest(values, positions, self.top or len(values))

    @property
    def row_count(self) -> int:
        return len(self.selection if self.is_selection else self.estimates.values)

    def to_show(self, most: int, ranked: bool = False) -> np.ndarray:
        """All rows or, if there are too many for a person, the largest."""
        if self.is_selection:
            return self.selection[:most]
        values = self.estimates.values
        positions = np.arange(len(values))
        if len(values) <= most and not ranked:
            return positions
        return _largest(values if self.is_histogram else np.abs(values), positions, most)

    @functools.cached_property
    def _histograms(self) -> tuple[np.ndarray, np.ndarray]:
        return project_to_simplex(self.estimates.values), denoise(self.estimates)

    def batches(self) -> Iterator[pa.RecordBatch]:
        for start in range(0, max(1, self.row_count), _BATCH_ROWS):
            positions = np.arange(start, min(start + _BATCH_ROWS, self.row_count))
            yield self.rows(self.selection[positions] if self.is_selection else positions)

    def rows(self, positions: np.ndarray) -> pa.RecordBatch:
        values, errors = self.estimates.values[positions], self.estimates.std_errors[positions]
        margins = self.margins(positions)
        columns: dict[str, Any] = {
            "value" if self.is_histogram else "name": self._names(positions),
            "estimate": values,
            "std_error": errors,
            "ci_low": values - margins,
            "ci_high": values + margins,
        }
        if self.is_histogram:
            columns["projected"] = self._histograms[0][positions]
            # Rounded only to drop the last digits' floating-point dust.
            columns["count"] = np.round(values * self.estimates.users, 6) + 0.0
            columns["denoised"] = self._histograms[1][positions]
        return pa.record_batch(columns)

    def _names(self, positions: np.ndarray) -> pa.Array:
        names = self.estimates.names
        assert names is not None
        if isinstance(names, Domain) and isinstance(names.values, range):
            numbers = pa.array(positions + names.values.start, mask=positions == names.other)
            return numbers.cast(pa.string()).fill_null(OTHER)
        return pa.array([names[position] for position in positions.tolist()], pa.string())

    def metadata(self) -> dict[str, Any]:
        about: dict[str, Any] = {
            "confidence": self.confidence,
            "unit": self.unit,
            "insecure": self.insecure,
        }
        if self.is_selection:
            about |= {"intervals": "joint", "top": self.top, "significant": self.significant}
        warning = {"warning": INSECURE_WARNING} if self.insecure else {}
        return {
            "protocol": self.protocol._document() | about | warning,
            "users": self.estimates.users,
        }


def _largest(values: np.ndarray, positions: np.ndarray, count: int) -> np.ndarray:
    if count < len(positions):
        positions = positions[np.argpartition(-values[positions], count - 1)[:count]]
    return positions[np.lexsort([positions, -values[positions]])]
