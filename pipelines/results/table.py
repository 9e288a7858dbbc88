"""The rows of a result. They hold only what follows from the protocol and the reports."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from trilemma.schemes import Estimates, Protocol, denoise, project_to_simplex
from trilemma.schemes.domain import OTHER, Domain
from trilemma.schemes.intervals import Intervals, Jumps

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

    def _intervals(self, joint: bool) -> Intervals:
        found = self.estimates
        jumps = found._jumps or self._lost_jumps()
        return Intervals(found.values, found.std_errors, found.users, jumps, self.confidence, joint)

    def _lost_jumps(self) -> Jumps | None:
        """For estimates that were rebuilt from their values and standard errors alone."""
        scheme, space, found = self.protocol.scheme, self.protocol._space, self.estimates
        if isinstance(space, Domain):
            return scheme._jumps(found.values, found.users)
        jumps = scheme._jumps((found.values - space.centre) / space.scale, found.users)
        return jumps and jumps.changed(lambda length: length * space.scale)

    @functools.cached_property
    def joint(self) -> Intervals:
        return self._intervals(joint=True)

    @functools.cached_property
    def intervals(self) -> Intervals:
        return self._intervals(joint=self.is_selection)

    def noise_floor(self, positions: np.ndarray | None = None) -> np.ndarray:
        return self.joint.noise_floor(positions)

    @functools.cached_property
    def selection(self) -> np.ndarray:
        """The rows that `top` and `significant` ask for, largest first. `(other)` is no value."""
        values = self.estimates.values[:-1]
        positions = self.joint.significant() if self.significant else np.arange(len(values))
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
        low, high = self.intervals.ends(positions)
        columns: dict[str, Any] = {
            "value" if self.is_histogram else "name": self._names(positions),
            "estimate": values,
            "std_error": errors,
            "ci_low": low,
            "ci_high": high,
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
