"""The page for a comparison of schemes."""

import base64
from typing import Any

from trilemma.pipelines.comparison.trials import NOT_PRIVATE
from trilemma.pipelines.results.page.markup import document, table, tag, warning

COLUMNS = {
    "scheme": "scheme",
    "ε": "epsilon",
    "bits": "bits",
    "ℓ1": "l1",
    "ℓ2": "l2",
    "ℓ∞": "linf",
    "encode s": "encode_seconds",
    "decode s": "decode_seconds",
}


def cells_of(row: dict[str, Any]) -> list[str]:
    errors = (f"{row[key]:#.3g}".removesuffix(".") for key in ("l1", "l2", "linf"))
    times = (f"{row[key]:.3f}" for key in ("encode_seconds", "decode_seconds"))
    return [row["scheme"], f"{row['epsilon']:g}", f"{row['bits']:,}", *errors, *times]


def comparison_page(rows: list[dict[str, Any]], title: str, panels: dict[str, bytes]) -> bytes:
    pictures = (
        tag("img", src="data:image/svg+xml;base64," + base64.b64encode(svg).decode(), alt=name)
        for name, svg in panels.items()
    )
    keys = list(COLUMNS.values())[1:]
    cells = (zip(cells_of(row), [None, *(row[key] for key in keys)], strict=True) for row in rows)
    return document(
        "Schemes compared",
        warning(f"{NOT_PRIVATE}. Do not release this page."),
        tag("p", f"Measured on {title}. Errors are of the unbiased estimates; lower is better."),
        tag("div", *pictures, class_="panels"),
        tag("h2", "Measurements"),
        table(list(COLUMNS), map(list, cells)),
    )
