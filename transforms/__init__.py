"""Beam transforms that encode, aggregate and estimate, for use in any pipeline."""

from trilemma.transforms.aggregate import Aggregate
from trilemma.transforms.composites import EstimateFrequencies, EstimateMean
from trilemma.transforms.encode import Encode
from trilemma.transforms.estimate import Estimate

__all__ = ["Aggregate", "Encode", "Estimate", "EstimateFrequencies", "EstimateMean"]
