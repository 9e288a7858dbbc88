"""The plain, non-private ways to count: `python -m benchmarks.baselines NAME PATH`.

Each imports only what it needs, since the whole process is timed.
"""

import re
import sys


def parquet(path: str) -> None:
    import pyarrow.parquet

    pyarrow.parquet.read_table(path, columns=["page"])["page"].value_counts()


def csv(path: str) -> None:
    import pyarrow.csv

    only_pages = pyarrow.csv.ConvertOptions(include_columns=["page"])
    pyarrow.csv.read_csv(path, convert_options=only_pages)["page"].value_counts()


def group_by(path: str) -> None:
    import pyarrow.parquet

    pyarrow.parquet.read_table(path).group_by("user").aggregate([("page", "one")])


def beam_count(path: str) -> None:
    import apache_beam as beam

    line = re.compile(r'\S+ \S+ \S+ \[[^\]]+\] "\S+ ([^ ?"]+)[^"]*" \d{3} \S+ "[^"]*" "[^"]*"')
    with beam.Pipeline("apache_beam.runners.portability.fn_api_runner.FnApiRunner") as pipeline:
        _ = (
            pipeline
            | beam.io.ReadFromText(path)
            | beam.Map(lambda text: (match := line.match(text)) and match[1])
            | beam.combiners.Count.PerElement()
        )


if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2])
