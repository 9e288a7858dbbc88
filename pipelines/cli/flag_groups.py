"""The flags that several commands share."""

from trilemma.pipelines.cli.parser import FlagParser, Once
from trilemma.pipelines.internals import FlagGroup
from trilemma.pipelines.readers.options import FORMATS


def add_inputs(command: FlagParser, vectors: bool, required: bool = True) -> None:
    command.add_argument(
        "inputs", nargs="+" if required else "*", metavar="INPUT", help="files, folders or globs"
    )
    group = command.add_argument_group("input")
    add_columns(group, vectors)
    add = group.add_argument
    add(
        "--user-column",
        action=Once,
        metavar="C",
        help="send one report per value of this column, not per row",
    )
    add("--format", metavar="F", help=f"{', '.join(FORMATS)} (default: detected)")
    add("--pattern", metavar="REGEX", help="read other logs: the named groups are the columns")
    add("--encoding", metavar="E", help="default: detected")
    add("--delimiter", metavar="D", help="of CSV fields (default: detected)")
    if vectors:
        add("--decimal", metavar="MARK", help=". or , (default: detected)")
    add("--no-header", action="store_true", help="the CSV has no header; its columns are 1, 2, ...")
    add("--no-quoting", action="store_true", help="quotes in the CSV are ordinary characters")
    add_max_rejected(group, "rows")
    add("--rejects", metavar="FILE", help="keep the unreadable rows here, as raw data")
    add(
        "--split-size",
        metavar="SIZE",
        help="input per task (default: 16M to 256M)",
    )


def add_columns(group: FlagGroup, vectors: bool) -> None:
    if not vectors:
        group.add_argument(
            "--column",
            action=Once,
            metavar="C",
            help="the column to count; plain lines need none",
        )
        return
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--column",
        action=Once,
        metavar="C",
        help="one column, of values or vectors",
    )
    either.add_argument(
        "--columns",
        action=Once,
        metavar="A,B",
        help="numeric columns; a job also takes wildcards such as pixel*",
    )


def add_max_rejected(group: FlagGroup, what: str) -> None:
    group.add_argument(
        "--max-rejected",
        metavar="SHARE",
        help=f"fail if more of the {what} are unreadable (default: 1%%)",
    )


def add_domain(command: FlagParser, required: bool) -> None:
    add = command.add_argument_group("domain (public: never derive it from the data)").add_argument
    add(
        "--domain",
        action=Once,
        required=required,
        metavar="FILE|LO..HI",
        help="one value per line, or a range; the rest count as (other)",
    )
    add("--ignore-case", action="store_true", help="match values in any case")


def add_bounds(command: FlagParser, required: bool) -> FlagGroup:
    group = command.add_argument_group("bounds (public: never derive them from the data)")
    either = group.add_mutually_exclusive_group(required=required)
    either.add_argument("--radius", metavar="R", help="shorten longer vectors to this length")
    either.add_argument(
        "--bounds",
        nargs="+",
        action="extend",
        metavar="[NAME=]LO:HI",
        help="clip each column, or the named ones, to this range",
    )
    group.add_argument(
        "--dimension",
        metavar="D",
        help="the length of a vector column, which plan needs and a job can detect",
    )
    return group


def add_privacy(command: FlagParser, schemes: str, epsilon_required: bool = True) -> None:
    group = command.add_argument_group("privacy")
    add = group.add_argument
    add(
        "--epsilon",
        required=epsilon_required,
        metavar="E",
        help="0.001 to 50; lower is more private",
    )
    add("--scheme", metavar="NAME", help=f"{schemes}, or auto for the least error")
    add(
        "--bits",
        metavar="B",
        help="the most that a report may take (default: what serves best)",
    )
    add_coin(group)
    add_insecure_seed(group)


def add_coin(group: FlagGroup) -> None:
    group.add_argument(
        "--coin",
        metavar="MODE",
        help="public (default), private, hybrid or grouped",
    )


def add_protocol(group: FlagGroup) -> None:
    group.add_argument("--protocol", required=True, metavar="FILE", help="from `trilemma plan`")


def add_insecure_seed(group: FlagGroup) -> None:
    group.add_argument(
        "--insecure-seed",
        metavar="N",
        help="make the run repeatable, which voids the guarantee",
    )


def add_results(command: FlagParser) -> FlagGroup:
    group = command.add_argument_group("results")
    add_files(group)
    add_confidence(group)
    return group


def add_confidence(group: FlagGroup) -> None:
    group.add_argument(
        "--confidence",
        metavar="P",
        help="of the intervals (default: 0.95)",
    )


def add_files(group: FlagGroup) -> None:
    group.add_argument(
        "--output",
        metavar="FILE",
        help=".csv, .json or .parquet (default: a table, or CSV in a pipe)",
    )
    group.add_argument("--html", metavar="FILE", help="also write a page that needs no network")


def add_selection(group: FlagGroup) -> None:
    group.add_argument("--top", metavar="K", help="list only the K largest values")
    group.add_argument(
        "--significant", action="store_true", help="list only values that stand clear of the noise"
    )
