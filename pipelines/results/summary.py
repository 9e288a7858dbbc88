"""Says in plain words what was guaranteed, and how far a result can be trusted.

Everything here follows from the protocol and the reports, so it may be published.
"""

import math

import numpy as np

from trilemma.pipelines.errors import counted
from trilemma.pipelines.results.table import INSECURE_WARNING, Result
from trilemma.schemes import Protocol, Scheme
from trilemma.schemes.bounds import Bounds
from trilemma.schemes.intervals import normal_quantile
from trilemma.schemes.planning import best_scheme, epsilon_needed, typical_margin, users_needed

_SWAMPED_MEAN = 0.5  # of the bounds' radius
_USEFUL_MEAN = 0.1
_USEFUL_SHARE = 0.05
_WORTH_A_HINT = 0.2
_NEARLY_EXACT = 1e-6


def percent(share: float) -> str:
    return (
        np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"
        if share >= 1e-8
        else "0%"
    )


def guarantee(scheme: Scheme, unit: str, insecure: bool, saw_raw_data: bool) -> list[str]:
    if insecure:
        return [f"{INSECURE_WARNING}. There is no guarantee; do not release this."]
    factor = math.exp(scheme.epsilon)
    times = f"{factor:,.0f}" if 100 <= factor < 1e9 else f"{factor:.{3 if factor > 1.1 else 5}g}"
    audience = (
        "toward anyone who sees the output, but not toward whoever can read the logs or this job"
        if saw_raw_data
        else "toward everyone, the aggregator included"
    )
    subject = "report" if unit == "report" else unit
    lines = [
        f"Guarantee: ε = {scheme.epsilon:g} local differential privacy for each {subject}, "
        f"{audience}. One {subject}'s value changes the chance of any output by a factor of at "
        f"most {times}. Each further run over the same users spends ε again."
    ]
    if unit == "row":
        lines.append(
            "Each row counted as a user, so a person with m rows is protected only at m × ε. "
            "--user-column sends one report per person."
        )
    return lines


def cost(scheme: Scheme) -> str:
    return (
        f"Each user sent {counted(scheme.report_bits, 'bit')} "
        f"(scheme {scheme.name}, {scheme.coin} coin)."
    )


def margin_text(protocol: Protocol, margin: float) -> str:
    """A margin of the unit ball or the simplex, in the input's units."""
    space = protocol._space
    if not isinstance(space, Bounds):
        return f"±{percent(margin)}"
    low, high = (float(f"{margin * scale:.3g}") for scale in (space.scale.min(), space.scale.max()))
    return f"±{low:g}" if low == high else f"±{low:g} to ±{high:g}"


def describe(result: Result, saw_raw_data: bool, auto: bool) -> list[str]:
    scheme, people = result.protocol.scheme, counted(result.estimates.users, "user")
    what = (
        f"Histogram of {people} over {counted(scheme.size - 1, 'value')} and (other)."
        if result.is_histogram
        else f"Mean of {people} in {counted(scheme.size, 'dimension')}."
    )
    return [
        f"{what} {cost(scheme)}",
        *guarantee(scheme, result.unit, result.insecure, saw_raw_data),
        precision(result),
        *_selected(result),
        *swamped(result),
        *choice(scheme, result.estimates.users, auto, planned=not saw_raw_data),
    ]


def precision(result: Result) -> str:
    margin = typical_margin(result.protocol.scheme, result.estimates.users, result.confidence)
    text = margin_text(result.protocol, margin)
    by_column = ", depending on its bounds" * (" to " in text)
    return (
        f"A typical {'share' if result.is_histogram else 'coordinate'} is known to "
        f"{text}{by_column}, with {100 * result.confidence:g}% confidence."
    )


def _selected(result: Result) -> list[str]:
    if not result.is_selection:
        return []
    which = "that stand clear of the noise" if result.significant else "with the largest estimates"
    if not result.row_count:
        return ["No value stands clear of the noise."]
    return [
        f"Listed {counted(result.row_count, 'value')} {which}. "
        "Their intervals are wider, so that they hold for the whole domain at once."
    ]


def choice(scheme: Scheme, users: int, auto: bool, planned: bool = False) -> list[str]:
    """What `--scheme auto` took, or what it would gain. A `planned` scheme is a protocol's."""
    if auto:
        return [f"--scheme auto took {scheme.name}, which has the least predicted error."]
    best = best_scheme(scheme.task, scheme.size, scheme.epsilon, scheme.bits, scheme.coin, 0, users)
    now, then = scheme.expected_error(users), best.expected_error(users)
    if not then <= (1 - _WORTH_A_HINT) * now or now * users < _NEARLY_EXACT:
        return []
    flag = "Planning with --scheme auto" if planned else "--scheme auto"
    return [
        f"{flag} would cut the squared error by {1 - then / now:.0%}, "
        f"with {best.name} at {counted(best.report_bits, 'bit')}."
    ]


def swamped(result: Result) -> list[str]:
    scheme, users = result.protocol.scheme, result.estimates.users
    margin = typical_margin(scheme, users, result.confidence)
    if result.is_histogram:
        floor = margin * result.joint.quantile / normal_quantile(result.confidence)
        if floor < 0.5 and (result.estimates.values > result.noise_floor()).any():
            return []
        share = min(max(1 / scheme.size, floor / 4), floor / 2, _USEFUL_SHARE)
        target = margin * share / floor
        problem = (
            f"shares below {percent(floor)} cannot be told from zero"
            if floor < 1
            else "no share can be told from zero"
        )
        goal = f"To see shares of {percent(share)}"
    else:
        if margin * math.sqrt(scheme.size) < _SWAMPED_MEAN:
            return []
        target = _USEFUL_MEAN / math.sqrt(scheme.size)
        problem = "the intervals span much of what the bounds allow"
        goal = f"To reach {margin_text(result.protocol, target)}"
    advice = remedies(scheme, users, target, result.confidence)
    return [f"The noise swamps this answer: {problem}. {goal}, {advice}."]


def remedies(scheme: Scheme, users: int, margin: float, confidence: float) -> str:
    more = users_needed(scheme, margin, confidence)
    epsilon = epsilon_needed(scheme, users, margin, confidence)
    ways = [f"about {_round_up(more):,} users at this ε"] if more else []
    ways += [f"ε = {epsilon:g} with these users"] if epsilon else []
    return "it takes " + ", or ".join(ways) if ways else "no ε or number of users is enough"


def _round_up(number: int) -> int:
    step = 10 ** max(0, len(str(number)) - 2)
    return -(-number // step) * step
