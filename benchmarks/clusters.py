"""`make bench-runners`: the time and shuffled bytes of 20 million rows on each engine."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import data
from engines.flink import Flink
from engines.spark import Spark

FOLDER = Path("out/bench")


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    large, small, domain = (
        FOLDER / name for name in ("users-20000000.parquet", "users-1000.parquet", "domain-2.txt")
    )
    for path in (large, small, domain):
        if not path.exists():
            data.write(path)
    for engine in (Flink, Spark):
        with tempfile.TemporaryDirectory() as folder, engine(Path(folder)) as cluster:
            # The first job warms the JVMs up, and the second shows the fixed cost.
            for path, user in [
                (small, []),
                (small, []),
                (large, []),
                (large, ["--user-column", "user"]),
            ]:
                job = [
                    "frequency",
                    path,
                    "--column",
                    "page",
                    "--domain",
                    domain,
                    "--epsilon",
                    "5",
                    *user,
                ]
                started = time.perf_counter()
                subprocess.run(
                    [sys.executable, "-m", "trilemma.pipelines", *job, *cluster.flags],
                    check=True,
                    capture_output=True,
                )
                seconds = time.perf_counter() - started
                print(
                    engine.name,
                    path.name,
                    *user,
                    f"{seconds:.1f} s, {cluster.shuffled_bytes():,} bytes shuffled",
                    flush=True,
                )


if __name__ == "__main__":
    main()
