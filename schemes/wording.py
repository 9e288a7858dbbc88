"""Numbers as they stand in a sentence."""

import math

import numpy as np


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    if share < 1e-8:
        return "0%"
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def decimals_for(margin: float, most: int) -> int:
    """Enough places to show two digits of a margin."""
    return min(most, max(0, 1 - math.floor(math.log10(margin)))) if margin > 0 else most
