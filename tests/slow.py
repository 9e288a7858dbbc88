"""Leaves most cases of a costly test to `make test-slow`."""

import pytest


def slow_except(cases, *quick):
    """The cases for `parametrize`, with all but the `quick` ones marked `slow`."""
    cases = list(cases)
    assert quick and all(case in cases for case in quick), f"{quick} must be among the cases"
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=() if case in quick else pytest.mark.slow,
        )
        for case in cases
    ]
