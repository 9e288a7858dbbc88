"""Runs a cluster until Ctrl-C: `make flink` or `make spark`."""

import contextlib
import os
import shlex
import signal
import sys
import tempfile
from pathlib import Path

from engines.cluster import FETCHED
from engines.flink import Flink
from engines.spark import Spark

if __name__ == "__main__":
    engine = {"flink": Flink, "spark": Spark}[sys.argv[1]]
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="trilemma-cluster-") as folder,
        engine(Path(folder)) as cluster,
    ):
        # The cluster has a network of its own, which this script enters.
        enter = ["nsenter", f"--target={os.getpid()}", "--user", "--net", "--preserve-credentials"]
        program = shlex.join([*enter, str(Path(sys.executable).with_name("trilemma"))])
        script = FETCHED / f"on-{engine.name}"
        script.write_text(f'#!/bin/sh\nexec {program} "$@" {shlex.join(cluster.flags)}\n')
        script.chmod(0o700)
        print(f"{engine.__name__} is up, with two workers. Its logs are in {folder}.")
        print(f"In another terminal, use {os.path.relpath(script)} in place of trilemma.")
        print("Ctrl-C stops it.", flush=True)
        try:
            signal.pause()
        finally:
            script.unlink()
