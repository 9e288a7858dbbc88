"""`--runner=DirectRunner`, which picks Prism where it can."""

import os

from tests.engines.watch import trilemma

JOB = (
    "frequency log.csv --column page --user-column user --domain 0..9 --epsilon 2 --insecure-seed 1"
)


def test_direct_runner_gives_the_default_engines_result(tmp_path):
    (tmp_path / "log.csv").write_text(
        "user,page\n" + "".join(f"{i % 700},{i % 9}\n" for i in range(3000))
    )
    prism = ["--runner=DirectRunner", f"--prism_location={os.environ['PRISM']}", "--verbose"]
    there = trilemma(f"{JOB} --split-size 4K --output there.csv", tmp_path, prism)
    assert there.status == 0, there.said
    assert "Running pipeline with PrismRunner" in there.said
    assert "Falling back" not in there.said
    assert trilemma(f"{JOB} --split-size 4K --output here.csv", tmp_path).status == 0
    assert (tmp_path / "there.csv").read_text() == (tmp_path / "here.csv").read_text()
