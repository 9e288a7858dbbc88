"""Each example runs, and shows what it says that it shows."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


def output_of(name, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_demo_estimates_are_near_the_truth(tmp_path):
    output = output_of("flights.py", tmp_path)
    for name, true, margin in [("ORD", 5.13, 0.4), ("air_time", 150.7, 5)]:
        estimate, shown = re.search(
            rf"{name}\W+([\d.]+).* ([\d.]+)%?\W+$", output.split("┓", 1)[1], re.M
        ).groups()
        assert float(shown) == true
        assert float(estimate) == pytest.approx(true, abs=margin)


def test_a_crawler_counts_once_by_user(tmp_path):
    by_row, by_user = re.findall(
        r"^/robots.txt,([^,]+)", output_of("access_log.py", tmp_path), re.M
    )
    assert float(by_row) == pytest.approx(0.6, abs=0.03)
    assert float(by_user) == pytest.approx(0, abs=0.05)
