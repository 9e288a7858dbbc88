"""What every command that reads raw logs does around its pipeline."""

import argparse

from trilemma.pipelines.cli import operator
from trilemma.pipelines.cli.sources import Source
from trilemma.pipelines.jobs.read_logs import Logs, load_diagnostics, load_rejects
from trilemma.pipelines.jobs.workspace import Workspace
from trilemma.pipelines.readers.diagnostics import Diagnostics
from trilemma.pipelines.readers.splits import plan_tasks


def plan_logs(flags: argparse.Namespace, source: Source) -> Logs:
    tasks = plan_tasks(source.files, source.options, flags.split_size)
    return Logs(tasks, source.options, keep_rejects=flags.rejects is not None)


def unit_of(flags: argparse.Namespace) -> str:
    return "row" if flags.user_column is None else "user"


def audit(flags: argparse.Namespace, logs: Logs, workspace: Workspace, users: int) -> Diagnostics:
    """Fails unless the run's result may be released."""
    found = load_diagnostics(workspace)
    operator.require_exactly_once(len(logs.tasks), found.counts["tasks"], "tasks")
    if flags.user_column is None:
        operator.require_exactly_once(found.counts["used"], users, "rows")
    operator.review_rows(flags, found, load_rejects(workspace, logs.tasks), users)
    return found
