"""Shows a running job's progress on a terminal, and lets the driver stop local workers.

Workers that are threads of the driver report here. On other runners nothing is registered in the
worker's process, and the terminal shows the elapsed time alone.
"""

import contextlib
import sys
import threading
from collections.abc import Iterator

_DELAY_SECONDS = 1.0
_REFRESH_SECONDS = 0.2
_running: dict[str, "Meter"] = {}


class Stopped(Exception):
    """The job failed elsewhere, or was interrupted."""


class Meter:
    def __init__(self, total: int) -> None:
        self.total, self.done, self.stopped = total, 0, False
        self._lock = threading.Lock()

    def add(self, size: int) -> None:
        if self.stopped:
            raise Stopped
        with self._lock:
            self.done += size


def advance(job: str, size: int) -> None:
    if meter := _running.get(job):
        meter.add(size)


def stop(job: str) -> None:
    if meter := _running.get(job):
        meter.stopped = True


@contextlib.contextmanager
def metered(job: str, total: int) -> Iterator[Meter]:
    _running[job] = Meter(total)
    try:
        yield _running[job]
    finally:
        stop(job)  # it stays registered, so that workers still running see it


def wait(finished: threading.Event, meter: Meter, measurable: bool) -> None:
    if not sys.stderr.isatty() or finished.wait(_DELAY_SECONDS):
        finished.wait()
        return
    from rich import progress
    from rich.console import Console

    columns = (
        [
            progress.DownloadColumn(),
            progress.TransferSpeedColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
        ]
        if measurable
        else [progress.TimeElapsedColumn()]
    )
    with progress.Progress(
        "{task.description}",
        progress.BarColumn(),
        *columns,
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task("Running", total=meter.total if measurable else None)
        while not finished.wait(_REFRESH_SECONDS):
            if measurable:
                step = "Reading" if meter.done < meter.total else "Finishing"
                bar.update(task, completed=meter.done, description=step)
