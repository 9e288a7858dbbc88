"""The transforms inside your own Beam pipeline: a private histogram of pages for each hour.

python examples/own_pipeline.py [BEAM FLAGS]
"""

import random
import sys
from collections.abc import Iterator

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from trilemma.schemes import Estimates
from trilemma.transforms import EstimateFrequencies

HOUR = 3600
PAGES = ["/", "/cart", "/help"]
# Plain DirectRunner would first try to download Prism.
LOCAL = "--runner=apache_beam.runners.portability.fn_api_runner.FnApiRunner"


def visits(hour: int) -> Iterator[tuple[int, str]]:
    """Made-up (user, page) events. The cart is popular in the second hour."""
    draw = random.Random(hour)
    for _ in range(20_000):
        event = draw.randrange(10_000), draw.choices(PAGES, [8, 1 + 10 * hour, 1])[0]
        yield beam.window.TimestampedValue(event, hour * HOUR + draw.randrange(HOUR))


def show(estimates: Estimates, window: beam.window.IntervalWindow = beam.DoFn.WindowParam) -> None:
    rows = zip(estimates.names, estimates.values, *estimates.interval(), strict=True)
    for page, share, low, high in rows:
        print(f"hour {int(window.start) // HOUR} {page:8} {share:6.1%} ({low:.1%} to {high:.1%})")


if __name__ == "__main__":
    with beam.Pipeline(options=PipelineOptions(sys.argv[1:] or [LOCAL])) as pipeline:
        _ = (
            pipeline
            | beam.Create([0, 1])
            | beam.FlatMap(visits)
            | beam.WindowInto(beam.window.FixedWindows(HOUR))  # each hour spends ε again
            | EstimateFrequencies.PerUser(domain=PAGES, epsilon=2.0)
            | beam.Map(show)
        )
