"""Turns columns of numbers, lists or text into vectors."""

import contextlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trilemma.pipelines.errors import InputError, shown
from trilemma.pipelines.readers.rows import Rows, as_mask
from trilemma.schemes.domain import BLANKS

_MISSING = ("", "na", "n/a", "#n/a", "<na>", "null", "nan", "none", "\\n", "-")
_MISSING_AS_TYPED = pa.array(["", "NA", "N/A", "null", "NULL", "None"])
_LARGEST = 1e150  # far outside any bounds, yet safe to add and to square
_NUMBER = r"^[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity)$"
_OTHER_MARK = {".": ",", ",": "."}
_EITHER = r"^\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*$"
_SAMPLE_CELLS = 1000

# Guesses about an unknown decimal mark. If one job makes both, the first may have been wrong.
POINT_ASSUMED, COMMA_SEEN = "point assumed", "comma seen"


def _grouped(separator: str, mark: str) -> str:
    """Matches a number whose thousands are set apart."""
    return rf"^[-+]?[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+(?:[{mark}]\d*)?$"


def decimal_mark(text: pa.Array, semicolons: bool = False) -> str | None:
    """The decimal mark that these cells show, or None if nothing speaks against a point.

    `1,234` alone could be either, and is an error unless semicolons separate the fields. Between
    semicolons, `1.234` alone is the error.
    """
    text = pc.utf8_trim(text, BLANKS)
    either = pc.match_substring_regex(text, _EITHER)
    clear = text.filter(pc.invert(either))
    votes = {}
    for mark, other in _OTHER_MARK.items():
        fraction = rf"^[-+−]?(?:\d[\d{other} '\x{{a0}}\x{{202f}}]*)?[{mark}]\d+(?:[eE][-+]?\d+)?$"
        shows = pc.match_substring_regex(clear, f"{fraction}|{_grouped(other, mark)}")
        votes[mark] = clear.filter(shows)
    few, many = sorted(votes, key=lambda mark: len(votes[mark]))
    if len(votes[few]) * 10 > len(votes[many]):
        raise InputError(
            f"it has both {shown(votes['.'][0].as_py())} and {shown(votes[','][0].as_py())}; "
            "give --decimal . or --decimal , to say which is a number"
        )
    unclear = {mark: text.filter(pc.and_(either, pc.match_substring(text, mark))) for mark in ".,"}
    # One stray comma must not turn a column of fractions into thousands.
    stray = many == "," and not semicolons and len(unclear["."]) > 10 * len(votes[","]) > 0
    if len(votes[many]) and not stray:
        return many
    if len(doubtful := unclear["." if semicolons or stray else ","]):
        raise InputError(
            f"{shown(doubtful[0].as_py())} could be a fraction or a number of thousands; "
            "give --decimal . or --decimal , to name the decimal mark"
        )
    return "," if len(unclear[","]) else None


def _only_unclear_points(text: pa.Array) -> bool:
    """Whether it has points, and they might all separate thousands."""
    pointed = text.filter(pc.match_substring(text, "."))
    return bool(len(pointed)) and all(
        pc.all(pc.match_substring_regex(cells, _EITHER)).as_py()
        for cells in (pointed[:_SAMPLE_CELLS], pointed)
    )


def _parse(text: pa.Array, decimal: str | None, guesses: set[str]) -> tuple[np.ndarray, np.ndarray]:
    """Numbers, with NaN where one is missing or unreadable, and which are unreadable."""
    if decimal != ",":
        with contextlib.suppress(pa.ArrowInvalid):
            plain = pc.if_else(pc.is_in(text, _MISSING_AS_TYPED), None, text).cast(pa.float64())
            if decimal is None and _only_unclear_points(text):
                guesses.add(POINT_ASSUMED)
            return plain.to_numpy(zero_copy_only=False), np.zeros(len(text), bool)
    distinct = text.fill_null("").dictionary_encode()
    text = pc.replace_substring(pc.utf8_lower(pc.utf8_trim(distinct.dictionary, BLANKS)), "−", "-")
    missing = pc.is_in(text, pa.array(_MISSING))
    mark = decimal or decimal_mark(text) or "."
    if decimal is None and (mark == "," or _only_unclear_points(text)):
        guesses.add(COMMA_SEEN if mark == "," else POINT_ASSUMED)
    separators = _OTHER_MARK[mark] + r" '’\x{a0}\x{202f}"
    grouped = pc.match_substring_regex(text, _grouped(separators, mark))
    text = pc.if_else(grouped, pc.replace_substring_regex(text, f"[{separators}]", ""), text)
    if mark == ",":
        text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
    text = pc.if_else(pc.equal(text, "true"), "1", pc.if_else(pc.equal(text, "false"), "0", text))
    readable = pc.match_substring_regex(text, _NUMBER)
    values = pc.if_else(readable, pc.utf8_ltrim(text, "+"), None).cast(pa.float64())
    indices = distinct.indices.to_numpy()
    return values.to_numpy(zero_copy_only=False)[indices], ~as_mask(pc.or_(readable, missing))[
        indices
    ]


def _is_text(kind: pa.DataType) -> bool:
    return (
        pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
    )


def _scalars(
    column: pa.Array, name: str, decimal: str | None, guesses: set[str]
) -> tuple[np.ndarray, np.ndarray]:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if _is_text(kind):
        return _parse(column.cast(pa.string()), decimal, guesses)
    checks = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    if not (pa.types.is_null(kind) or any(check(kind) for check in checks)):
        raise InputError(f"the column {name!r} holds {kind}, not numbers")
    if not pa.types.is_float32(kind):
        column = column.cast(pa.float64(), safe=False)
    return column.to_numpy(zero_copy_only=False), np.zeros(len(column), bool)


def as_lists(column: pa.Array) -> pa.Array | None:
    """The column as lists, if it holds lists or text such as `[1, 2]`."""
    kind = column.type
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        return column
    if not _is_text(kind):
        return None
    text = pc.utf8_trim(column.cast(pa.string()), BLANKS)
    if not pc.any(pc.starts_with(text, "[")).as_py():
        return None
    absent = pc.is_in(pc.utf8_lower(text), pa.array(_MISSING))
    inner = pc.utf8_trim(pc.if_else(absent, None, text), "[]" + BLANKS)
    return pc.split_pattern_regex(inner, r"\s*,\s*|\s+")


def to_vectors(rows: Rows, names: tuple[str, ...], dimension: int) -> tuple[np.ndarray, int]:
    """One vector per row that stays in `rows`, and the number left out for a missing number."""
    if len(names) == 1 and (lists := as_lists(rows.columns[0])) is not None:
        rows.columns[0] = lists
        lengths = pc.list_value_length(lists)
        rows.drop(
            as_mask(pc.not_equal(lengths, dimension)), f"its vector is not of length {dimension}"
        )
        absent = as_mask(rows.columns[0].is_null())
        rows.drop(absent)
        values, bad = _scalars(rows.columns[0].flatten(), names[0], ".", rows.guesses)
        vectors, unreadable = values.reshape(-1, dimension), bad.reshape(-1, dimension)
        missing = int(absent.sum())
    else:
        vectors, unreadable = _side_by_side(rows, names)
        missing = 0
        if len(names) != dimension:  # single numbers where the other rows have vectors
            unreadable |= ~np.isnan(vectors)
            vectors = np.full((len(rows), dimension), np.nan)
    if not np.isfinite(vectors).all():
        dropped = np.isnan(vectors).any(axis=1)
        bad_rows = np.flatnonzero(unreadable.any(axis=1))
        culprits = unreadable[bad_rows].argmax(axis=1) if len(names) > 1 else 0 * bad_rows
        for culprit in np.unique(culprits):
            what = "a number" if len(names) == dimension else f"a vector of {dimension} numbers"
            reason = f"its {names[culprit]!r} is not {what}"
            rows.reject_records(rows.numbers()[bad_rows[culprits == culprit]], reason)
        missing += int(dropped.sum()) - len(bad_rows)
        rows.drop(dropped)
        vectors = vectors[~dropped].astype(np.float64)
    return (np.clip(vectors, -_LARGEST, _LARGEST) if vectors.itemsize == 8 else vectors), missing


def _side_by_side(rows: Rows, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    columns = rows.columns[: len(names)]
    if all(pa.types.is_string(column.type) for column in columns):  # one call, however wide
        values, bad = _parse(pa.concat_arrays(columns), rows.decimal, rows.guesses)
        return values.reshape(len(columns), -1).T, bad.reshape(len(columns), -1).T
    parsed = [
        _scalars(c, name, rows.decimal, rows.guesses)
        for c, name in zip(columns, names, strict=True)
    ]
    return np.column_stack([v for v, _ in parsed]), np.column_stack([bad for _, bad in parsed])
