"""Nothing of the raw input is in a file that may leave: reports, counts, results or pages."""

import base64
import contextlib
import gzip
import html
import json
import re
import zlib
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

# In the file's name, the ids, unlisted values, a column that is not read, and a rejected row.
# Both are too long to turn up by chance in random bytes or in an estimate's digits.
WORD = "hushhushword"
NUMBER = "738291046517384"  # ids, values out of the domain, and numbers out of bounds


def decoded(data):
    """The bytes, and whatever Parquet, zlib, gzip, JSON, HTML or base64 makes of them."""
    yield data
    inner = []
    if data.startswith(b"PAR1"):
        file = pq.ParquetFile(pa.BufferReader(data))
        inner += (file.metadata.metadata or {}).values()
        for column in file.read().to_pydict().values():
            inner += (c if isinstance(c, bytes) else str(c).encode() for c in column)
    with contextlib.suppress(zlib.error):
        inner.append(zlib.decompress(data, wbits=47))
    with contextlib.suppress(ValueError):
        yield json.dumps(json.loads(data), ensure_ascii=False).encode()
    yield html.unescape(data.decode(errors="replace")).encode()
    for run in re.findall(rb"[A-Za-z0-9+/]{12,}", data):
        with contextlib.suppress(ValueError):
            inner.append(base64.b64decode(run + b"=="))
    for part in inner:
        yield from decoded(part)


def leaking(folder):
    """The names of the files there that give a secret away."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return sorted(
        path.name
        for path in files
        if any(
            WORD.encode() in text.lower() or NUMBER.encode() in text
            for text in (path.name.encode(), *decoded(path.read_bytes()))
        )
    )


def test_the_search_sees_through_each_encoding(tmp_path):
    text = f"{WORD.upper()}-17 " * 9
    for name, cell in [("cell", gzip.compress(text.encode())), ("number", int(NUMBER))]:
        pq.write_table(pa.table({"c": [cell]}), tmp_path / name, write_statistics=False)
    (tmp_path / "base64").write_bytes(b"<img src='," + base64.b64encode(text.encode()) + b"'>")
    (tmp_path / "html").write_text("".join(f"&#{ord(c)};" for c in text))
    (tmp_path / "json").write_text('"' + "".join(f"\\u{ord(c):04x}" for c in text) + '"')
    (tmp_path / "clean").write_text("a,b\n")
    assert leaking(tmp_path) == ["base64", "cell", "html", "json", "number"]


@pytest.mark.stock_beam
@pytest.mark.parametrize(
    ("task", "columns", "space", "per_user", "suffix"),
    [
        ("frequency", "--column page", "--domain pages.txt", "", "parquet"),
        ("frequency", "--column page", "--domain pages.txt", "--user-column user", "csv"),
        ("mean", "--columns x,y", "--bounds 0:9", "--user-column user", "json"),
    ],
)
def test_no_output_holds_a_secret(trilemma, task, columns, space, per_user, suffix):
    rows = [
        f"{(WORD, NUMBER)[i % 2]}{i % 500},{('a', 'b', WORD, NUMBER)[i % 4]},"
        f"{i % 10},{3 if i % 50 else NUMBER},{WORD}"
        for i in range(1000)
    ]
    rows += [f"{WORD},a,{WORD},1,", f"{WORD},{WORD}"]
    Path(log := f"{WORD}.csv").write_text("\n".join(["user,page,x,y,note", *rows]) + "\n")
    Path("pages.txt").write_text("a\nb\n")
    for folder in ("out", "raw"):
        Path(folder).mkdir()
    reading, asked = f"{log} {columns} {per_user}", f"{space} --epsilon 4"
    for command in [
        f"plan {task} {columns} {asked} --users 1000 --output out/p.json",
        f"encode {reading} --protocol out/p.json --output out/r --rejects raw/rejects.csv",
        "aggregate out/r --protocol out/p.json --save-counts out/counts.parquet "
        f"--output out/split.{suffix} --html out/split.html",
        f"{task} {reading} {asked} --output out/whole.{suffix} --html out/whole.html",
    ]:
        outcome = trilemma(command)
        assert outcome.status == 0, outcome.err
    assert leaking("raw") == ["rejects.csv"]
    assert len([path for path in Path("out").rglob("*") if path.is_file()]) == 8
    assert leaking("out") == []
