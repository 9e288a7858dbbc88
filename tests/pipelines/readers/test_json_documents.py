"""JSON as a list, under a key, pretty-printed or run together."""

import gzip
import json
from collections import Counter
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.pipelines.readers.reading import counts
from trilemma.pipelines.errors import InputError
from trilemma.pipelines.readers.options import MAX_LINE_BYTES
from trilemma.pipelines.readers.text import text_file

ROWS = [{"u": n, "k": k} for n, k in enumerate("aab")]
SHAPES = {
    "list": lambda rows: [rows],
    "objects": lambda rows: rows,
    "Records": lambda rows: [{"Records": rows}],
    "keys around": lambda rows: [{"a": "]", "b": [1], "logs": rows, "c": {"logs": [{"z": 1}]}}],
    "nested": lambda rows: [{"took": 1, "hits": {"total": {"value": 3}, "hits": rows}}],
    "pages": lambda rows: [{"page": n, "data": {"items": rows[n::2]}} for n in range(2)],
    "lists": lambda rows: [rows[:1], [], rows[1:]],
}


def written(shape, rows, indent=None, between=""):
    return between.join(json.dumps(d, indent=indent) for d in SHAPES[shape](rows))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("indent", "between"), [(None, ""), (None, "\n"), (2, "\n"), (0, ",")])
def test_every_shape_gives_the_rows(save, shape, indent, between):
    seen, found = counts(save(written(shape, ROWS, indent, between), "log"), "k", ["a", "b"])
    assert (seen, found.rejected) == ({"a": 2, "b": 1}, 0)


@settings(max_examples=30)
@given(
    values=st.lists(st.text('a"\\{}[],:é', min_size=1, max_size=5), min_size=2, max_size=8),
    shape=st.sampled_from(list(SHAPES)),
    indent=st.sampled_from([None, 1]),
    between=st.sampled_from(["", " ", "\r\n", ",", ",\n", "\n\x1e", "\n\0\0\0\0\0"]),
    block=st.integers(5, 200),
    split=st.integers(100, 400) | st.none(),
)
def test_random_rows(save, values, shape, indent, between, block, split):
    rows = [{"x": [{"Records": [{}]}], "k": value} for value in values]
    path = save(written(shape, rows, indent, between), "log")
    with mock.patch.object(text_file, "BLOCK_BYTES", block):
        seen, found = counts(path, "k", {*values, "unused"}, split)
    assert (seen, found.rejected) == (Counter(values), 0)


@pytest.mark.parametrize("shape", ["list", "Records", "nested"])
@pytest.mark.parametrize("indent", [None, 1])
def test_a_cut_off_document_fails_by_name(save, shape, indent):
    text = written(shape, ROWS, indent)
    second = text.index('"u": 1')
    for broken in (text[:-1], text[: second + 2], text + "]", text[:second] + "\n" + text):
        with pytest.raises(InputError, match=r"cut.json: .*(cut off|unbalanced)"):
            counts(save(broken, "cut.json"), "k", ["a"])


def test_text_between_documents_is_refused(save):
    with pytest.raises(InputError, match="'oops' stands outside"):
        counts(save('[{"k": "a"}] oops [{"k": "a"}]', "e.json"), "k", ["a"])


def test_rejects_are_placed_by_record(save):
    seen, found = counts(save('[{"k": "a"}, null, 7, {"k": a}, {"k": "a"}]', "e.json"), "k", ["a"])
    assert seen == {"a": 2}
    assert [found.place(r)[-8:] for r in found.examples] == [f"record {n}" for n in (2, 3, 4)]


def test_a_row_that_holds_a_list_is_one_row(save):
    mine = json.dumps({"u": 9, "k": "a", "items": ROWS}) + "\n"
    for between in ("\n", ""):
        path = save(mine.strip() + between + written("objects", ROWS, None, between), "log")
        assert counts(path, "k", ["a", "b"])[0] == {"a": 3, "b": 1}
    assert counts(save(mine * 3, "log"), "k", ["a", "b"], user_column="u")[0] == {"a": 3}


@pytest.mark.parametrize(
    ("documents", "key", "rows"),
    [
        ([{"new": ROWS, "old": ROWS[:1]}], "old", 1),
        ([{"k": "a", "data": ROWS}], "data", 3),
        ([{"k": "a", "data": ROWS}], ".", 1),
        ([{"buyer": n, "items": ROWS} for n in range(2)], "items", 6),
        ([{"Records": ROWS}] * 30 + ROWS, "Records", 90),
    ],
)
def test_doubt_about_the_rows_needs_the_flag(save, documents, key, rows):
    path = save("\n".join(map(json.dumps, documents)), "log")
    with pytest.raises(InputError, match="--rows"):
        counts(path, "k", ["a"])
    assert counts(path, "k", ["a"], rows=key)[0].total() == rows


def test_a_misspelled_name_is_refused_with_the_keys(save):
    path = save(written("Records", ROWS), "e.json")
    with pytest.raises(InputError, match="columns are u, k"):
        counts(path, "j", ["a"])
    with pytest.raises(InputError, match="keys are Records"):
        counts(path, "k", ["a"], rows="Rows")


def test_one_folder_may_mix_the_shapes(save):
    texts = [written("objects", ROWS, None, "\n"), '{"Records": []}', "[]"]
    texts += [written(shape, ROWS) + "\n" for shape in ("Records", "objects")]
    paths = [save(text, f"{n}.json") for n, text in enumerate(texts)]
    assert counts(paths, "k", ["a", "b"])[0] == {"a": 6, "b": 3}


@pytest.mark.slow
@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data, 1)])
def test_the_limit_is_on_a_record_and_not_on_the_line(save, pack):
    rows = (b'{"k": "a", "pad": "' + b"x" * 1000 + b'"},') * 50_000
    path = save(pack(b'{"Records": [' + rows + b'{"k": "a"}]}'), "log")
    assert counts(path, "k", ["a"], 1 << 22)[0] == {"a": 50_001}
    with pytest.raises(InputError, match="32 MiB"):
        counts(save(pack(b'[{"k": "a"}, {"k": "' + b"x" * MAX_LINE_BYTES + b'"}]')), "k", ["a"])


def test_the_format_jsonl_means_lines_only(save):
    path = save(written("list", ROWS), "log")
    with pytest.raises(InputError, match="--format json"):
        counts(path, "k", ["a"], format="jsonl")
    assert counts(path, "k", ["a"], format="json")[0]["a"] == 2
