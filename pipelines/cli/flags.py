"""The commands' flags and help. It imports nothing heavy, so `--help` answers at once."""

import argparse
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from trilemma.pipelines.cli import flag_groups as groups
from trilemma.pipelines.cli.parser import FlagParser, set_beam_flags_aside

_BEAM_NOTE = "Beam's flags, such as --runner and --temp_location, pass through."


def parse(arguments: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The command, and the flags that were given as its call's keywords. The call checks them."""
    parser = _build()
    if not arguments:
        parser.error(f"give a command: {', '.join(parser.commands)}")
    command = parser.commands.get(arguments[0])
    if command is None or {"-h", "--help"} & set(arguments):
        parser.parse_args(arguments)  # it shows help or the version, or fails
        parser.error("the command comes first")
    own, beam_flags = set_beam_flags_aside(command, arguments[1:])
    keywords = vars(command.parse_intermixed_args(own))
    if not command.runs_beam:
        keywords.pop("verbose", None)
    return arguments[0], keywords | {"pipeline_options": beam_flags or None}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        print("trilemma", metadata.version("trilemma"))
        parser.exit()


def _build() -> FlagParser:
    parser = FlagParser(
        prog="trilemma",
        description="Histograms and means from logs, under local differential privacy.",
        epilog="example:\n  trilemma frequency access.log --column status "
        "--domain 100..599 --epsilon 4",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(
        name: str, usage: str, purpose: str, example: str, runs_beam: bool = True
    ) -> FlagParser:
        parser.commands[name] = added = choices.add_parser(
            name,
            help=purpose,
            usage=f"trilemma {name} {usage} [options]",
            description=purpose[0].upper() + purpose[1:] + ".",
            epilog=(_BEAM_NOTE + "\n\n") * runs_beam + f"example:\n  trilemma {name} {example}",
        )
        added.runs_beam = runs_beam
        added.add_argument(
            "--verbose",
            action="store_true",
            help="show Beam's log" if runs_beam else argparse.SUPPRESS,
        )
        return added

    frequency = command(
        "frequency",
        "INPUT... --column C --domain FILE|LO..HI --epsilon E",
        "estimate each value's share of the users",
        "logs/ --column path --user-column ip --domain pages.txt --epsilon 4",
    )
    groups.add_inputs(frequency, vectors=False)
    groups.add_domain(frequency, required=True)
    groups.add_privacy(frequency, "rhr (default), linear-hash, hadamard-sampling")
    groups.add_selection(groups.add_results(frequency))

    mean = command(
        "mean",
        "INPUT... --columns A,B,...|--column VECTOR --radius R|--bounds LO:HI --epsilon E",
        "estimate the mean of numeric columns or of a vector",
        "trips.csv --columns km,minutes --bounds km=0:50 minutes=0:120 --epsilon 2",
    )
    groups.add_inputs(mean, vectors=True)
    groups.add_bounds(mean, required=True)
    groups.add_privacy(mean, "sqkr (default), codebook")
    groups.add_results(mean)

    plan = command(
        "plan",
        "frequency|mean --epsilon E --users N",
        "predict each scheme's error, and write a protocol",
        "frequency --domain pages.txt --epsilon 4 --users 1e6 --output protocol.json",
        runs_beam=False,
    )
    plan.add_argument("question", metavar="QUESTION", help="frequency or mean")
    groups.add_domain(plan, required=False)
    groups.add_columns(groups.add_bounds(plan, required=False), vectors=True)
    groups.add_privacy(plan, "a scheme of the table (default: rhr or sqkr)", epsilon_required=False)
    add = (group := plan.add_argument_group("plan")).add_argument
    add("--users", metavar="N", help="the expected number of users")
    add(
        "--target-error",
        metavar="M",
        help="the ± wanted on a share (0.1%%) or a coordinate; gives the users or the ε needed",
    )
    groups.add_confidence(group)
    add("--output", metavar="FILE", help="write the protocol here")
    add("--overwrite", action="store_true", help="replace an earlier protocol")

    encode = command(
        "encode",
        "INPUT... --protocol FILE --column C --output DIR",
        "turn logs into a folder of private reports",
        "logs/ --protocol protocol.json --column path --user-column ip --output monday",
    )
    groups.add_inputs(encode, vectors=True)
    add = (group := encode.add_argument_group("reports")).add_argument
    groups.add_protocol(group)
    add("--output", required=True, metavar="DIR", help="a new folder for the reports")
    add("--overwrite", action="store_true", help="replace the reports in that folder")
    groups.add_insecure_seed(group)

    aggregate = command(
        "aggregate",
        "REPORTS_OR_COUNTS... --protocol FILE",
        "estimate from private reports and saved counts",
        "total.parquet tuesday --protocol protocol.json --save-counts total.parquet",
    )
    aggregate.add_argument(
        "inputs",
        nargs="+",
        metavar="REPORTS_OR_COUNTS",
        help="report folders, counts files or JSON Lines reports",
    )
    groups.add_protocol(group := aggregate.add_argument_group("input"))
    groups.add_max_rejected(group, "reports")
    group.add_argument("--column", metavar="C", help="what devices reported, for the page's title")
    groups.add_selection(group := groups.add_results(aggregate))
    group.add_argument(
        "--save-counts", metavar="FILE", help="store the counts, to add later reports to"
    )
    group.add_argument(
        "--overwrite", action="store_true", help="let --save-counts replace other counts"
    )

    compare = command(
        "compare",
        "frequency|mean INPUT...|--distribution NAME --epsilon E,E,...",
        "measure the schemes against the true answer (not private)",
        "frequency --distribution zipf --size 1000 --epsilon 1,2,5 --plot errors.png",
        runs_beam=False,
    )
    compare.add_argument("question", metavar="QUESTION", help="frequency or mean")
    groups.add_inputs(compare, vectors=True, required=False)
    groups.add_domain(compare, required=False)
    groups.add_bounds(compare, required=False)
    add = compare.add_argument_group("made-up input").add_argument
    add(
        "--distribution",
        metavar="NAME",
        help="geometric, uniform, zipf or single; for a mean, clusters or single",
    )
    add("--size", metavar="D", help="its number of values, or its dimension")
    add(
        "--users",
        metavar="N",
        help="default: 100,000; with files, a sample of this many",
    )
    add = (group := compare.add_argument_group("what to compare")).add_argument
    add("--epsilon", required=True, metavar="E,E")
    add(
        "--bits",
        metavar="B,B",
        help="budgets (default: no limit)",
    )
    add("--scheme", metavar="A,B", help="default: all, baselines included")
    add("--repeats", metavar="N", help="runs to average (default: 3)")
    groups.add_coin(group)
    groups.add_insecure_seed(group)
    groups.add_files(group := compare.add_argument_group("results"))
    group.add_argument("--plot", metavar="FILE", help=".png, .svg or .pdf")
    return parser
