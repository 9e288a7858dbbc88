"""The mathematics, on NumPy arrays: encode values, count reports, estimate."""

from trilemma.schemes.base import Scheme
from trilemma.schemes.frequency.denoise import denoise
from trilemma.schemes.frequency.rhr import RHR
from trilemma.schemes.frequency.simplex import project_to_simplex
from trilemma.schemes.mean.sqkr import SQKR
from trilemma.schemes.protocol import Protocol
from trilemma.schemes.records import Counts, Estimates, Reports
from trilemma.schemes.registry import create

__all__ = [
    "RHR",
    "SQKR",
    "Counts",
    "Estimates",
    "Protocol",
    "Reports",
    "Scheme",
    "create",
    "denoise",
    "project_to_simplex",
]
