"""The patch in quick_beam.py takes effect, and is off in tests marked `stock_beam`."""

from pathlib import Path

import pytest
from apache_beam.transforms import core


@pytest.fixture
def inspected_again(trilemma, monkeypatch):
    """How often Beam inspects a method of the command's read step, in a second job."""
    Path("log.csv").write_text("page\n1\n2\n2\n")
    job, seen, get_signature = (
        "frequency log.csv --column page --domain 1..2 --epsilon 50",
        [],
        core.get_signature,
    )
    assert trilemma(job).counts == {"1": 1, "2": 2}
    monkeypatch.setattr(core, "get_signature", lambda f: seen.append(f) or get_signature(f))
    assert trilemma(job).counts == {"1": 1, "2": 2}
    return sum(getattr(f, "__qualname__", "") == "_ReadFn.process" for f in seen)


def test_beam_still_asks_the_patched_function(inspected_again):
    assert inspected_again == 0


@pytest.mark.stock_beam
def test_the_marker_turns_the_patch_off(inspected_again):
    assert core.get_function_args_defaults.__module__ == core.__name__
    assert inspected_again > 0
