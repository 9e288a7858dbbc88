import logging
import os

import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_pipeline import TestPipeline


@pytest.fixture
def pipeline():
    """DirectRunner's own engine or, if PRISM names that program, Prism.

    Plain DirectRunner would try to download Prism, and tests must not use the network.
    """
    if prism := os.environ.get("PRISM"):
        flags = ["--runner=PrismRunner", f"--prism_location={prism}"]
        # Beam warns when it stops Prism at exit, after pytest has closed the stream.
        logging.getLogger("apache_beam.utils.subprocess_server").setLevel(logging.ERROR)
    else:
        flags = ["--runner=apache_beam.runners.portability.fn_api_runner.FnApiRunner"]
    return TestPipeline(options=PipelineOptions(flags))
