"""`trilemma plan`. It reads no logs and needs no Beam."""

import argparse
from collections.abc import Iterator

from trilemma.pipelines import storage
from trilemma.pipelines.cli import operator, sources
from trilemma.pipelines.errors import InputError, as_input_error, counted
from trilemma.pipelines.results import summary
from trilemma.pipelines.results.terminal import print_table
from trilemma.schemes import Protocol, create
from trilemma.schemes.bounds import Bounds
from trilemma.schemes.limits import MAX_EPSILON
from trilemma.schemes.planning import (
    AUTO,
    TYPICAL_USERS,
    epsilon_needed,
    typical_margin,
    users_needed,
)
from trilemma.schemes.protocol import plan_protocol
from trilemma.schemes.registry import SCHEMES, scheme_names


def run(flags: argparse.Namespace) -> None:
    if [flags.epsilon, flags.users, flags.target_error].count(None) > 1:
        raise InputError("give two or more of --epsilon, --users and --target-error")
    space, notes = sources.space_of(flags, flags.task)
    # For a mean, the target is in the input's units and holds for the widest coordinate.
    scale = float(space.scale.max()) if isinstance(space, Bounds) else 1.0
    target = flags.target_error and flags.target_error / scale

    def planned(epsilon: float) -> Protocol:
        with as_input_error():
            return plan_protocol(
                space,
                epsilon,
                flags.scheme,
                flags.bits,
                flags.coin,
                flags.insecure_seed,
                flags.users or TYPICAL_USERS,
            )

    epsilon = flags.epsilon or epsilon_needed(
        planned(1.0).scheme, flags.users, target, flags.confidence
    )
    if epsilon is None:
        raise InputError(
            f"no ε up to {MAX_EPSILON:g} reaches --target-error with these users and bits"
        )
    protocol = planned(epsilon)
    users = flags.users or users_needed(protocol.scheme, target, flags.confidence)
    if users is None:
        raise InputError("no number of users reaches --target-error at this ε")
    if flags.output:
        _save(protocol, flags)
    _show(protocol, users, target, flags)
    if target:
        remedies = summary.remedies(protocol.scheme, users, target, flags.confidence)
        notes.append(f"To reach {summary.margin_text(protocol, target)}, {remedies}.")
    ending = (
        f"Wrote {flags.output}" if flags.output else "--output protocol.json saves this choice."
    )
    operator.say([*notes, *summary.choice(protocol.scheme, users, flags.scheme == AUTO), ending])


def _save(protocol: Protocol, flags: argparse.Namespace) -> None:
    storage.check_writable(flags.output)
    data = protocol.to_json().encode()
    exists = storage.size_of(flags.output) is not None
    if exists and not flags.overwrite and storage.read_bytes(flags.output) != data:
        raise InputError(
            f"{flags.output} exists, and reports made under it cannot be read without it; "
            "give another name, or --overwrite"
        )
    storage.write_bytes(flags.output, data)


def _show(protocol: Protocol, users: int, target: float | None, flags: argparse.Namespace) -> None:
    scheme = protocol.scheme
    each = "share" if scheme.task == "frequency" else "coordinate"
    print(f"ε = {scheme.epsilon:g}, {counted(users, 'user')}, {counted(scheme.size, each)}")
    headers = [
        "scheme",
        "coin",
        "bits\nsent",
        "shared\nbits",
        f"{100 * flags.confidence:g}%\nmargin",
    ]
    headers += ["users for\ntarget", "ε for\ntarget"] if target else []
    caption = f"* is the choice. The margin is that of a typical {each}."
    print_table(headers, _rows(protocol, users, target, flags.confidence), caption, labels=2)


def _rows(
    protocol: Protocol, users: int, target: float | None, confidence: float
) -> Iterator[list[str]]:
    chosen = protocol.scheme
    for name in scheme_names(chosen.task):
        for coin in SCHEMES[name].coin_modes:
            label = [name + " *" * ((name, coin) == (chosen.name, chosen.coin)), coin]
            try:
                scheme = create(name, chosen.size, chosen.epsilon, chosen.bits, coin)
            except ValueError:  # the budget is too small
                least = create(name, chosen.size, chosen.epsilon, None, coin)._least_budget()
                yield [*label, f"needs {least}"]
                continue
            margin = summary.margin_text(protocol, typical_margin(scheme, users, confidence))
            row = [*label, str(scheme.report_bits), f"{scheme.shared_bits:,}", margin]
            if target:
                more = users_needed(scheme, target, confidence)
                epsilon = epsilon_needed(scheme, users, target, confidence)
                row += [f"{more:,}" if more else "none", f"{epsilon:g}" if epsilon else "none"]
            yield row
