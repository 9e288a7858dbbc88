"""Builds what Beam's --setup_file flag would send to workers: `stage.py SETUP_FILE FOLDER`."""

import shutil
import sys
import tempfile
from pathlib import Path

from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.stager import Stager

if __name__ == "__main__":
    setup_file, folder = (Path(argument).resolve() for argument in sys.argv[1:])
    options = PipelineOptions([f"--setup_file={setup_file}", "--sdk_location=container"])
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        resources = Stager.create_job_resources(options, scratch)
        for path, name, _ in Stager.extract_staging_tuple_iter(resources):
            shutil.copyfile(path, folder / name)
