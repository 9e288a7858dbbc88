"""The commands' flags and help. It imports nothing heavy, so `--help` answers at once."""

import argparse
import difflib
import re
from collections.abc import Sequence
from importlib import metadata
from typing import Any, NoReturn

from trilemma.pipelines.cli import flag_values as values
from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.options import FORMATS

_BEAM_NOTE = "Beam's flags, such as --runner and --temp_location, pass through."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings
        )
        self._negative_number_matcher = re.compile(r"-[\d.]")  # lets -5:5 and -9..9 be values
        self.commands: dict[str, _Parser] = {}

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ')} (see `{self.prog} --help`)")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """The flags. Beam's are set aside in `beam_flags`."""
    parser = _build()
    if not arguments:
        parser.error(f"give a command: {', '.join(parser.commands)}")
    command = parser.commands.get(arguments[0])
    if command is None or {"-h", "--help"} & set(arguments):
        return parser.parse_args(arguments)
    own, beam_flags = _set_beam_flags_aside(command, arguments[1:])
    flags = command.parse_intermixed_args(own)
    flags.command, flags.beam_flags = arguments[0], beam_flags
    return flags


def _set_beam_flags_aside(
    command: _Parser, arguments: Sequence[str]
) -> tuple[list[str], list[str]]:
    known = command._option_string_actions
    own: list[str] = []
    foreign: list[str] = []
    beam: _Parser | None = None
    remaining = list(arguments)
    while remaining:
        word = remaining.pop(0)
        flag, has_value, _ = word.partition("=")
        if word == "--":
            own += [word, *remaining]
            break
        if not flag.startswith("--") or flag in known:
            own.append(word)
            continue
        if beam is None and command.get_default("runs_beam"):
            beam = _beam_parser(command.prog)
        beam_known = beam._option_string_actions if beam else {}
        if flag not in beam_known:
            close = difflib.get_close_matches(flag, known, 1, 0.7) or difflib.get_close_matches(
                flag, beam_known, 1, 0.8
            )
            command.error(f"unknown flag {flag}" + (f"; did you mean {close[0]}?" if close else ""))
        takes_value = not has_value and beam_known[flag].nargs != 0 and remaining
        foreign.append(f"{flag}={remaining.pop(0)}" if takes_value else word)
    if beam:
        beam.parse_args(foreign)
    return own, foreign


def _beam_parser(prog: str) -> _Parser:
    """Beam itself only logs a flag that it does not know."""
    from apache_beam.options.pipeline_options import PipelineOptions, _BeamArgumentParser

    class Parser(_Parser, _BeamArgumentParser):
        pass

    parser = Parser(prog=prog, add_help=False, conflict_handler="resolve")
    for options in PipelineOptions.__subclasses__():
        options._add_argparse_args(parser)
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        print("trilemma", metadata.version("trilemma"))
        parser.exit()


def _build() -> _Parser:
    parser = _Parser(
        prog="trilemma",
        description="Histograms and means from logs, under local differential privacy.",
        epilog="example:\n  trilemma frequency access.log --column status "
        "--domain 100..599 --epsilon 4",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(
        name: str, usage: str, purpose: str, example: str, runs_beam: bool = True
    ) -> _Parser:
        parser.commands[name] = added = choices.add_parser(
            name,
            help=purpose,
            usage=f"trilemma {name} {usage} [options]",
            description=purpose[0].upper() + purpose[1:] + ".",
            epilog=(_BEAM_NOTE + "\n\n") * runs_beam + f"example:\n  trilemma {name} {example}",
        )
        added.set_defaults(runs_beam=runs_beam)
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
    _inputs(frequency, vectors=False)
    _domain(frequency, required=True)
    _privacy(frequency, "rhr (default), linear-hash, hadamard-sampling")
    _selection(_results(frequency))

    mean = command(
        "mean",
        "INPUT... --columns A,B,...|--column VECTOR --radius R|--bounds LO:HI --epsilon E",
        "estimate the mean of numeric columns or of a vector",
        "trips.csv --columns km,minutes --bounds km=0:50 minutes=0:120 --epsilon 2",
    )
    _inputs(mean, vectors=True)
    _bounds(mean, required=True)
    _privacy(mean, "sqkr (default), codebook")
    _results(mean)
    mean.set_defaults(top=None, significant=False)

    plan = command(
        "plan",
        "frequency|mean --epsilon E --users N",
        "predict each scheme's error, and write a protocol",
        "frequency --domain pages.txt --epsilon 4 --users 1e6 --output protocol.json",
        runs_beam=False,
    )
    plan.add_argument("task", choices=("frequency", "mean"))
    _domain(plan, required=False)
    _columns(_bounds(plan, required=False), vectors=True)
    _privacy(plan, "a scheme of the table (default: rhr or sqkr)", epsilon_required=False)
    add = (group := plan.add_argument_group("plan")).add_argument
    add("--users", type=values.count, metavar="N", help="the expected number of users")
    add(
        "--target-error",
        type=values.positive,
        metavar="M",
        help="the ± wanted on a share (0.1%%) or a coordinate; gives the users or the ε needed",
    )
    _confidence(group)
    add("--output", metavar="FILE", help="write the protocol here")
    add("--overwrite", action="store_true", help="replace an earlier protocol")

    encode = command(
        "encode",
        "INPUT... --protocol FILE --column C --output DIR",
        "turn logs into a folder of private reports",
        "logs/ --protocol protocol.json --column path --user-column ip --output monday",
    )
    _inputs(encode, vectors=True)
    add = (group := encode.add_argument_group("reports")).add_argument
    _protocol(group)
    add("--output", required=True, metavar="DIR", help="a new folder for the reports")
    add("--overwrite", action="store_true", help="replace the reports in that folder")
    _insecure_seed(group)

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
    _protocol(group := aggregate.add_argument_group("input"))
    _max_rejected(group, "reports")
    _selection(group := _results(aggregate))
    group.add_argument(
        "--save-counts", metavar="FILE", help="store the counts, to add later reports to"
    )

    compare = command(
        "compare",
        "frequency|mean INPUT...|--distribution NAME --epsilon E,E,...",
        "measure the schemes against the true answer (not private)",
        "frequency --distribution zipf --size 1000 --epsilon 1,2,5 --plot errors.png",
        runs_beam=False,
    )
    compare.add_argument("task", choices=("frequency", "mean"))
    _inputs(compare, vectors=True, required=False)
    _domain(compare, required=False)
    _bounds(compare, required=False)
    add = compare.add_argument_group("made-up input").add_argument
    add(
        "--distribution",
        metavar="NAME",
        help="geometric, uniform, zipf or single; for a mean, clusters or single",
    )
    add("--size", type=values.count, metavar="D", help="its number of values, or its dimension")
    add(
        "--users",
        type=values.count,
        metavar="N",
        help="default: 100,000; with files, a sample of this many",
    )
    add = (group := compare.add_argument_group("what to compare")).add_argument
    add("--epsilon", type=values.list_of(values.epsilon), required=True, metavar="E,E")
    add(
        "--bits",
        type=values.list_of(values.count),
        metavar="B,B",
        help="budgets (default: no limit)",
    )
    add(
        "--scheme", type=values.list_of(str), metavar="A,B", help="default: all, baselines included"
    )
    add("--repeats", type=values.count, default=3, metavar="N", help="runs to average (default: 3)")
    _coin(group)
    _insecure_seed(group)
    _files(group := compare.add_argument_group("results"))
    group.add_argument("--plot", metavar="FILE", help=".png, .svg or .pdf")
    return parser


def _inputs(command: _Parser, vectors: bool, required: bool = True) -> None:
    command.add_argument(
        "inputs", nargs="+" if required else "*", metavar="INPUT", help="files, folders or globs"
    )
    group = command.add_argument_group("input")
    _columns(group, vectors)
    add = group.add_argument
    add(
        "--user-column",
        type=values.name,
        metavar="C",
        help="send one report per value of this column, not per row",
    )
    add("--format", choices=FORMATS, metavar="F", help=f"{', '.join(FORMATS)} (default: detected)")
    add("--pattern", metavar="REGEX", help="read other logs: the named groups are the columns")
    add("--encoding", type=values.encoding, metavar="E", help="default: detected")
    add("--delimiter", type=values.delimiter, metavar="D", help="of CSV fields (default: detected)")
    if vectors:
        add("--decimal", choices=(".", ","), metavar="MARK", help=". or , (default: detected)")
    add("--no-header", action="store_true", help="the CSV has no header; its columns are 1, 2, ...")
    add("--no-quoting", action="store_true", help="quotes in the CSV are ordinary characters")
    _max_rejected(group, "rows")
    add("--rejects", metavar="FILE", help="keep the unreadable rows here, as raw data")
    add(
        "--split-size",
        type=values.byte_size,
        metavar="SIZE",
        help="input per task (default: 16M to 256M)",
    )
    command.set_defaults(decimal=None, columns=None)


def _columns(group: argparse._ArgumentGroup, vectors: bool) -> None:
    if not vectors:
        group.add_argument(
            "--column",
            type=values.name,
            metavar="C",
            help="the column to count; plain lines need none",
        )
        return
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--column", type=values.name, metavar="C", help="one column, of values or vectors"
    )
    either.add_argument(
        "--columns",
        type=values.list_of(values.name),
        metavar="A,B",
        help="numeric columns; takes wildcards such as pixel*",
    )


def _max_rejected(group: argparse._ArgumentGroup, what: str) -> None:
    group.add_argument(
        "--max-rejected",
        type=values.share,
        default=0.01,
        metavar="SHARE",
        help=f"fail if more of the {what} are unreadable (default: 1%%)",
    )


def _domain(command: _Parser, required: bool) -> None:
    add = command.add_argument_group("domain (public: never derive it from the data)").add_argument
    add(
        "--domain",
        required=required,
        metavar="FILE|LO..HI",
        help="one value per line, or a range; the rest count as (other)",
    )
    add("--ignore-case", action="store_true", help="match values in any case")


def _bounds(command: _Parser, required: bool) -> argparse._ArgumentGroup:
    group = command.add_argument_group("bounds (public: never derive them from the data)")
    either = group.add_mutually_exclusive_group(required=required)
    either.add_argument(
        "--radius", type=values.positive, metavar="R", help="shorten longer vectors to this length"
    )
    either.add_argument(
        "--bounds",
        type=values.bound,
        nargs="+",
        action="extend",
        metavar="[NAME=]LO:HI",
        help="clip each column, or the named ones, to this range",
    )
    group.add_argument(
        "--dimension",
        type=values.count,
        metavar="D",
        help="the length of a vector column (default: that of its first rows)",
    )
    return group


def _privacy(command: _Parser, schemes: str, epsilon_required: bool = True) -> None:
    group = command.add_argument_group("privacy")
    add = group.add_argument
    add(
        "--epsilon",
        type=values.epsilon,
        required=epsilon_required,
        metavar="E",
        help="0.001 to 50; lower is more private",
    )
    add("--scheme", metavar="NAME", help=f"{schemes}, or auto for the least error")
    add(
        "--bits",
        type=int,
        metavar="B",
        help="the most that a report may take (default: what serves best)",
    )
    _coin(group)
    _insecure_seed(group)


def _coin(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--coin",
        choices=("public", "private", "hybrid", "grouped"),
        default="public",
        metavar="MODE",
        help="public (default), private, hybrid or grouped",
    )


def _protocol(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--protocol", required=True, metavar="FILE", help="from `trilemma plan`")


def _insecure_seed(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--insecure-seed",
        type=int,
        metavar="N",
        help="make the run repeatable, which voids the guarantee",
    )


def _results(command: _Parser) -> argparse._ArgumentGroup:
    group = command.add_argument_group("results")
    _files(group)
    _confidence(group)
    return group


def _confidence(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--confidence",
        type=values.confidence,
        default=0.95,
        metavar="P",
        help="of the intervals (default: 0.95)",
    )


def _files(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--output",
        metavar="FILE",
        help=".csv, .json or .parquet (default: a table, or CSV in a pipe)",
    )
    group.add_argument("--html", metavar="FILE", help="also write a page that needs no network")


def _selection(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--top", type=values.count, metavar="K", help="list only the K largest values"
    )
    group.add_argument(
        "--significant", action="store_true", help="list only values that stand clear of the noise"
    )
