"""Runs a pipeline on the runner that Beam's flags name, or on all local cores."""

import contextlib
import functools
import os
from collections.abc import Callable, Sequence

import apache_beam as beam
from apache_beam.options import pipeline_options
from apache_beam.runners.runner import create_runner

from trilemma.pipelines import storage
from trilemma.pipelines.errors import as_input_error
from trilemma.pipelines.jobs import progress
from trilemma.pipelines.jobs.workspace import Workspace
from trilemma.schemes import Scheme

# DirectRunner would first try to download the Prism binary, which a job over sensitive logs
# should not do unasked. This is the engine that it falls back to.
_LOCAL_ENGINE = "apache_beam.runners.portability.fn_api_runner.FnApiRunner"
_LOCAL_TABLES_BYTES = 1 << 29  # each worker has a table of counts, so huge ones limit the workers


class _Options(pipeline_options.PipelineOptions):
    """Beam asks for hundreds of views while it builds a job, and parses the flags anew for each.

    Views share their values with the options, so one of each kind is enough.
    """

    view_as = functools.lru_cache(maxsize=32)(pipeline_options.PipelineOptions.view_as)


class Runner:
    """Attributes:
    temp_location: Beam's flag for storage that workers and driver share.
    in_process: whether the workers are threads of this process.
    """

    def __init__(self, beam_flags: Sequence[str], scheme: Scheme) -> None:
        self._options = _Options(list(beam_flags))
        self.temp_location: str | None = self._options.view_as(
            pipeline_options.GoogleCloudOptions
        ).temp_location
        name = self._options.view_as(pipeline_options.StandardOptions).runner
        self.in_process = name is None
        if name is None and not any(flag.startswith("--direct_") for flag in beam_flags):
            # In-memory workers are threads, and NumPy, Arrow and the cipher release the GIL.
            # Beam's other local modes open ports on every interface.
            room = max(2, _LOCAL_TABLES_BYTES // (8 * scheme._table_size))
            cores = (
                len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
            )
            self._options.view_as(pipeline_options.DirectOptions).direct_num_workers = min(
                cores or 1, room
            )
        with as_input_error("--runner"):
            self._runner = create_runner(name or _LOCAL_ENGINE)

    def run(
        self, build: Callable[[beam.Pipeline], object], workspace: Workspace, size: int
    ) -> None:
        """Runs what `build` adds to a pipeline. `size` is the bytes to read, for progress."""
        with as_input_error():
            pipeline = beam.Pipeline(self._runner, self._options)
        build(pipeline)
        result = None
        try:
            # In the main thread, since Beam's job servers install a signal handler.
            with progress.shown(workspace.folder, size if self.in_process else None):
                result = pipeline.run()
                state = result.wait_until_finish()
        except KeyboardInterrupt:
            if result is not None:
                with contextlib.suppress(Exception):
                    result.cancel()
            raise
        except Exception as failure:
            raise workspace.explain(failure) from None
        finally:
            if beams_own := getattr(pipeline, "local_tempdir", None):
                storage.remove(beams_own)
        if state not in (None, "DONE"):
            raise workspace.explain(RuntimeError(f"the job ended in the state {state}"))
