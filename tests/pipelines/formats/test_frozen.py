"""Files that a release wrote open in every later one. Never regenerate them; add new ones."""

import json
from pathlib import Path

import pytest

SAMPLES = sorted(Path(__file__).parent.glob("frozen/*/*"))


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: f"{path.parent.name}-{path.name}")
@pytest.mark.parametrize("inputs", [["reports", "devices.jsonl"], ["counts.parquet"]])
def test_a_frozen_sample_gives_its_expected_results(trilemma, sample, inputs):
    paths = " ".join(f"'{sample / name}'" for name in inputs)
    assert (
        trilemma(f"aggregate {paths} --protocol '{sample}/protocol.json' --output r.json").status
        == 0
    )
    found, expected = (
        json.loads(path.read_text()) for path in (Path("r.json"), sample / "expected.json")
    )
    assert found["users"] == expected["users"]
    for row, wanted in zip(found["estimates"], expected["estimates"], strict=True):
        label = next(iter(wanted))
        assert row[label] == wanted.pop(label)
        assert {key: row[key] for key in wanted} == pytest.approx(wanted, rel=1e-9, abs=1e-12)
