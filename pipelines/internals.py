"""Every use of another library's internals, each with its reason. Tests fail when one moves."""

import argparse
import atexit
import contextlib
import re
from collections.abc import Iterator
from typing import Any

# DirectRunner would first try to download the Prism binary, which a job over sensitive logs
# should not do unasked. This is the engine that it falls back to.
LOCAL_ENGINE = "apache_beam.runners.portability.fn_api_runner.FnApiRunner"


def flags_of(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    """argparse cannot list a parser's flags, which telling ours from Beam's needs."""
    return parser._option_string_actions


def allow_negative_values(parser: argparse.ArgumentParser) -> None:
    """argparse takes -5:5 and -9..9 for flags."""
    parser._negative_number_matcher = re.compile(r"-[\d.]")


def with_beam_flags(kind: type[argparse.ArgumentParser], **settings: Any) -> Any:
    """A parser of this kind for all of Beam's flags. Beam only logs one that it does not know."""
    from apache_beam.options.pipeline_options import PipelineOptions, _BeamArgumentParser

    parser = type("BeamParser", (kind, _BeamArgumentParser), {})(**settings)
    for options in PipelineOptions.__subclasses__():
        options._add_argparse_args(parser)
    return parser


@contextlib.contextmanager
def without_cell_labels() -> Iterator[None]:
    """In a notebook, Beam imports its interactive runner just to put cell numbers in labels.

    That import fails without pandas and with pandas 3, and no option turns it off.
    """
    from apache_beam import pipeline
    from apache_beam.utils.interactive_utils import alter_label_if_ipython

    pipeline.alter_label_if_ipython = lambda *_: None
    try:
        yield
    finally:
        pipeline.alter_label_if_ipython = alter_label_if_ipython


def temporary_folder_of(pipeline: Any) -> str | None:
    """Beam makes it with each pipeline, and removes it only when a run gets to its end."""
    return getattr(pipeline, "local_tempdir", None)


def run_exit_handlers() -> None:
    """Beam's stop its job servers. Exiting the usual way also waits for all of its threads."""
    atexit._run_exitfuncs()
