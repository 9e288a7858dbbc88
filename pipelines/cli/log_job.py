"""What every command that reads raw logs does around its pipeline."""

import argparse

from trilemma.pipelines import storage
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
    """Keeps the rejects, and fails unless the run's result may be released."""
    found = load_diagnostics(workspace)
    operator.require_exactly_once(len(logs.tasks), found.counts["tasks"], "tasks")
    if flags.user_column is None:
        operator.require_exactly_once(found.counts["used"], users, "rows")
    advice = " --rejects FILE keeps them."
    if flags.rejects is not None:  # kept even if the job now fails, since they show why
        with storage.Staged() as staged, staged.create(flags.rejects, private=True) as file:
            operator.write_rejects(file, load_rejects(workspace, logs.tasks), found)
        advice = f" They are in {flags.rejects}, which holds raw data."
        found.notes["rejects"] = f"Rejected rows are in {flags.rejects}, which holds raw data."
    operator.check_rejected(found, flags.max_rejected, advice)
    operator.require_users(found, users)
    return found
