"""The page and the notebook view of an answer. They hold no exact diagnostics."""

from collections.abc import Sequence
from typing import NamedTuple

from trilemma.pipelines.errors import short
from trilemma.pipelines.results.page import markup
from trilemma.pipelines.results.page.chart import chart
from trilemma.pipelines.results.page.markup import Markup, tag
from trilemma.pipelines.results.summary import Guarantee
from trilemma.pipelines.results.table import rows_at
from trilemma.schemes.questions.answer import Answer
from trilemma.schemes.wording import counted

_CHART_ROWS, _PAGE_ROWS, _VIEW_ROWS = 20, 1000, 20
_NAMED_COLUMNS, _COLUMN_LENGTH = 4, 60


class Asked(NamedTuple):
    """The columns that the question was about, as far as they are known."""

    columns: Sequence[str] = ()
    user_column: str | None = None

    def subject(self, answer: Answer) -> str:
        columns = self.columns or answer.question.space.columns
        names = [short(name, _COLUMN_LENGTH) for name in columns[:_NAMED_COLUMNS]]
        names += [f"{len(columns) - len(names):,} more"] * (len(columns) > len(names))
        return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))

    def title(self, answer: Answer, guarantee: Guarantee) -> str:
        what = " of ".join(filter(None, [answer.noun, self.subject(answer)]))
        return (
            f"{what[0].upper()}{what[1:]}, not private" if guarantee.insecure else f"Private {what}"
        )


def estimates_page(answer: Answer, guarantee: Guarantee, asked: Asked) -> bytes:
    body = _body(answer, guarantee, asked, _PAGE_ROWS, "--output FILE writes them all. ", True)
    return markup.document(asked.title(answer, guarantee), *body)


def estimates_view(answer: Answer, guarantee: Guarantee, asked: Asked) -> str:
    body = _body(answer, guarantee, asked, _VIEW_ROWS, "The result's .table has them all. ", False)
    return markup.fragment(asked.title(answer, guarantee), *body)


def _body(
    answer: Answer, guarantee: Guarantee, asked: Asked, most: int, rest: str, scripted: bool
) -> list[Markup]:
    scheme, lines = answer.scheme, guarantee.lines()
    facts = [
        ("users", f"{answer.estimates.users:,}"),
        ("one report per", short(asked.user_column or guarantee.unit, _COLUMN_LENGTH)),
        ("privacy", "none" if guarantee.insecure else f"ε = {guarantee.epsilon:g}"),
        ("sent by each", counted(scheme.report_bits, "bit")),
        ("scheme", f"{scheme.name}, {scheme.coin} coin"),
    ]
    if guarantee.unit == "report":
        del facts[1]
    body = [*map(markup.warning, lines * guarantee.insecure + answer.alerts()), markup.facts(facts)]
    if len(positions := answer.to_show(_CHART_ROWS, chart=True)):
        body += chart(answer, positions, _which(answer, len(positions)))
    body += (tag("p", line, class_="note") for line in answer.remarks())
    if not guarantee.insecure:
        body.append(tag("h2", "What is guaranteed"))
        body += (tag("p", line.removeprefix("Guarantee: ")) for line in lines)
    rows = []
    for row in rows_at(answer, answer.to_show(most)).to_pylist():
        name, *cells = answer.cells(row)
        keys = (row[key] for key in ("estimate", "ci_low", *answer.shown))
        rows.append([(short(name), None), *zip(cells, keys, strict=True)])
    note = _which(answer, len(rows)) + rest * (len(rows) < answer.row_count) + answer.note
    table = markup.table(answer.headers, rows, scripted)
    return [*body, tag("h2", "Estimates"), tag("p", note, class_="note"), table]


def _which(answer: Answer, shown: int) -> str:
    size = len(answer.estimates.values)
    return f"The {shown:,} largest of {size:,} rows. " if shown < size else ""
