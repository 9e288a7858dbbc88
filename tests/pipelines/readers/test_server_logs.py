"""Logs that name their fields, load balancers' logs, and the finer points of access logs."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.pipelines.readers import log_lines
from tests.pipelines.readers.log_lines import ACCESS, addresses, explored, splits, table, texts
from tests.slow import slow_except
from trilemma.pipelines.errors import InputError


def quoted(value):
    return '"' + value.replace('"', '""') + '"'


def zeek(value):
    return "".join(f"\\x{ord(c):02x}" if c in "\t\\#" else c for c in value) or "(empty)"


DIRECTIVES = {
    "spaces": ("#Version: 1.0\n", "#Fields: ", " ", " ", quoted),
    "tabs": ("#Version: 1.0\n", "#Fields: ", " ", "\t", quoted),
    "commas": ("#Software: Exchange\n", "#Fields: ", ",", ",", quoted),
    "zeek": ("#separator \\x09\n#path\thttp\n", "#fields\t", "\t", "\t", zeek),
}


@pytest.mark.parametrize("kind", DIRECTIVES)
@settings(max_examples=10)
@given(st.lists(st.tuples(st.booleans(), addresses, texts), min_size=1, max_size=9), splits)
def test_a_directive_holds_until_the_next(save, kind, rows, split):
    top, start, between, mark, written = DIRECTIVES[kind]
    content, last = "", None
    for swapped, ip, value in rows:
        step = -1 if swapped else 1
        if swapped != last:
            content += top + start + between.join(["date", *["c-ip", "v"][::step]]) + "\r\n"
        content += mark.join(["2026-03-01", *[ip, written(value)][::step]]) + "\r\n"
        last = swapped
    found = table(save(content + "cut\r\n", "u.log"), "c-ip v", split)
    assert found == (sorted(row[1:] for row in rows), [content.count("\n") + 1])


def test_iis_with_dashes_stray_quotes_and_a_field_that_goes(save):
    content = '#Fields: date c-ip cs(User-Agent) x\n1 a "b -\n1 c - -\n#Fields: date x\n1 2\n'
    path = save(content, "u.log")
    assert table(path, "ip agent") == ([("a", '"b'), ("c", "")], [5])
    assert explored(save(content[:-20], "v.log")) == (
        "w3c",
        ("date", "c-ip", "cs(User-Agent)", "x"),
    )


@pytest.mark.parametrize("split", [None, 20])
def test_a_row_cannot_pass_for_a_directive(save, split):
    content = "#Fields: cs-username c-ip v\nann\t1\t2\n#Fields: v c-ip\t3\t4\nbo\t5\t6\n"
    with pytest.raises(InputError, match="could be a row"):
        table(save(content, "u.log"), "v", split)


@settings(max_examples=15)
@given(st.lists(st.tuples(addresses, st.none() | texts), min_size=1, max_size=9), splits)
def test_logfmt_is_read_back(save, rows, split):
    pairs = [(ip, f"v={json.dumps(v)} " * (v is not None)) for ip, v in rows]
    path = save("".join(f'at=info {v}msg="v=1 \\" ip=2" ip={ip}\n' for ip, v in pairs), "app.log")
    assert table(path, "ip v", split) == (sorted((ip, v or "") for ip, v in rows), [])


def test_logfmt_with_bare_repeated_and_cut_pairs(save):
    lines = ["ip=1 a=b v", "ip=2 v=3 v=3", "ip=3 ip=4 v=5", 'ip=5 v="6', "ip v= a=b", "", "a=1 b=2"]
    path = save("\n".join(lines), "app.log")
    rows = [("", ""), ("", ""), ("3", "2"), ("true", "1")]
    assert table(path, "v", user_column="ip") == (rows, [3, 4])
    assert explored(path) == ("logfmt", ("ip", "a", "v", "b"))


@pytest.mark.parametrize(
    ("content", "column", "value"),
    [
        ("note\na=1 b=2\na=1 b=2\n", "note", "a=1 b=2"),
        ("id\tv\n1\ta=1 v=2\n1\ta=1 v=2\n", "v", "a=1 v=2"),
        ("#Fields: id v\nid,v\n1,a\n1,a\n", "v", "a"),
        ("a=1 b=2\na=1 b=2\n", "", "a=1 b=2"),
        ("a=1 b=2\na=1 b=2\n", "line", "a=1 b=2"),
    ],
)
def test_tables_and_plain_lines_are_taken_for_no_log(save, content, column, value):
    assert table(save(content, "data"), column) == ([(value,)] * 2, [])


def test_a_header_that_may_be_a_user_s_line_in_a_log_is_refused(save):
    with pytest.raises(InputError, match="csv and logfmt"):
        table(save("v,ip\n" * 30 + 'ip=1 v="b,c"\n', "app.log"), "v", user_column="ip")


@pytest.mark.parametrize("kind", slow_except(["HAPROXY", "ELB", "CLASSIC", "S3"], "HAPROXY", "ELB"))
@settings(max_examples=6)
@given(
    st.lists(st.tuples(addresses, st.text("ab/é", max_size=4), st.integers(0, 999)), min_size=1),
    splits,
)
def test_balancers_are_read_back(save, kind, rows, split):
    line = getattr(log_lines, kind) + "\n"
    content = "".join(line.format(ip=ip, path=f"/{p}?q=1", bytes=size) for ip, p, size in rows)
    expected = sorted((ip, f"/{p}", "q=1", str(size), "200") for ip, p, size in rows)
    assert table(save(content, "lb.log"), "ip path query bytes status", split) == (expected, [])


@pytest.mark.parametrize(
    ("kind", "columns", "row"),
    [
        ("HAPROXY", "total_time connect_time backend method", ("31", "", "back", "GET")),
        ("ELB", "target_processing_time response_processing_time agent", ("0.030", "", "curl/8")),
        ("S3", "total_time operation agent", ("7", "REST.GET.OBJECT", "curl/8")),
    ],
)
def test_timings(save, kind, columns, row):
    line = getattr(log_lines, kind).format(ip="192.0.2.1", path="/", bytes=1)
    assert table(save(line, "lb.log"), columns)[0] == [row]


START = '192.0.2.1 - - [01/Mar/2026:10:00:00 +0000] "{}" 200 5{}\n'


@pytest.mark.parametrize(
    ("rest", "row"),
    [
        (' 0.031 rt=2 "https://a/" "B/1" 7', ("https://a/", "B/1")),
        (' "-" "B/1" "192.0.2.7"', ("-", "B/1")),
        (' "-" "-" "192.0.2.7"', ("-", "-")),
        (' "-" "a\\tb\\n\\r\\b\\v\\\\t"', ("-", "a\tb\n\r\b\v\\t")),
        (" 0.031", ("", "")),
        (' "0.031" "-" "B/1"', None),
        (' "-" "https://a/" "B/1"', None),
        (' 0.031 "-" "-" "B/1"', None),
        (' 0.031 "shop.example" "B/1"', None),
    ],
)
def test_other_fields_never_pass_for_referer_and_agent(save, rest, row):
    path = save(START.format("GET / HTTP/1.1", rest), "access.log")
    assert table(path, "referer agent") == (([row], []) if row else ([], [1]))
    assert table(path, "status")[0] == [("200",)]


def test_only_http_has_a_path(save):
    requests = ["OPTIONS sip:nm SIP/2.0", "OPTIONS / RTSP/1.0", "t3 12.1.2", "GET /old"]
    path = save("".join(START.format(request, "") for request in requests), "access.log")
    assert table(path, "method path")[0] == [("", "")] * 3 + [("GET", "/old")]


@pytest.mark.parametrize(
    "pattern",
    [
        r"u=(?P<u>\w+)",
        r"\bu=(?P<u>[\w-]+)\b",
        r"u=(?P<u>[^\W]+)\W",
        r"u=\b(?P<u>\S+?)\b ",
        r"=(?P<u>\w+)\b",
    ],
)
def test_a_pattern_knows_all_letters(save, pattern):
    names = ["José", "ann", "Åsa", "東京", "देव"]
    path = save("".join(f"u={name} — ok\n" for name in names), "app.log")
    assert table(path, "u", pattern=pattern) == (sorted((name,) for name in names), [])


def test_an_unknown_log_is_refused_with_the_flags_that_help(save):
    with pytest.raises(InputError, match=r"read as CSV.*--log-format"):
        table(save(ACCESS.replace("[", "") + "\n", "access.log"), "status")
