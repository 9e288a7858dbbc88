"""`--log-format` takes a server's format as an operator would paste it."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.pipelines.readers.log_lines import addresses, splits, table, texts
from trilemma.pipelines import frequency
from trilemma.pipelines.errors import InputError

LINE = '192.0.2.1 - bo b [01/Mar/2026:10:00:00 +0000] "GET /a?b HTTP/1.1" 200 - 31 "c \\"d"\n'
NGINX = '$remote_addr - $remote_user [$time_local] "$request" ', "$status $body_bytes_sent "
APACHE = r"%h %l %u %t \"%r\" %>s %b %D \"%{User-Agent}i\""


@pytest.mark.parametrize(
    "given",
    [
        "".join(NGINX) + '$request_time "$http_user_agent"',
        "log_format main '{}' # one\n '{}'\n '${{request_time}} \"$http_user_agent\"';".format(
            *NGINX
        ),
        APACHE,
        APACHE.replace("\\", ""),
        f'"{APACHE}" timed',
        f'LogFormat "{APACHE}" timed',
        APACHE.replace("%h", "%{X-Forwarded-For}i"),
    ],
)
def test_the_ways_to_paste_a_format(save, given):
    row = ("192.0.2.1", "bo b", "/a", "b", "200", "0", 'c "d', 'c "d')
    columns = "ip user path query status bytes agent $http_user_agent"
    assert table(save(LINE + "other\n"), columns, log_format=given) == ([row], [2])


@pytest.mark.parametrize(
    ("given", "line"),
    [
        ("%h %m %U%q %H", "::1 GET /a b?c=d HTTP/2"),
        (
            "$remote_addr $scheme://$host$request_uri",
            "::1 https://shop/a b?c=d".replace("a b", "a\\x20b"),
        ),
        ("$remote_addr $http_host$uri$is_args$args $status", "::1 shop/a b?c=d 200"),
        ("$remote_addr $upstream_response_time $request", "::1 0.1, 0.2 GET /a b?c=d HTTP/1.1"),
        (r"%{%d/%b/%Y %T}t\t%a\t%r", "01/Mar/2026 10:00:00\t::1\tGET /a b?c=d HTTP/1.1"),
    ],
)
def test_fields_that_touch_or_have_spaces(save, given, line):
    assert table(save(line), "ip path query", log_format=given) == ([("::1", "/a b", "c=d")], [])


def nginx_escaped(text):
    return "".join(
        chr(b) if 32 <= b < 127 and chr(b) not in '"\\' else f"\\x{b:02X}" for b in text.encode()
    )


@pytest.mark.parametrize(
    ("given", "line", "escaped"),
    [
        ('"$http_a" $remote_addr "$http_b"', '"{}" {} "{}"', nginx_escaped),
        (
            """log_format j escape=json '{"a":"$http_a",' '"ip":"$remote_addr","b":"$http_b"}';""",
            '{{"a":"{}","ip":"{}","b":"{}"}}',
            lambda text: json.dumps(text)[1:-1],
        ),
    ],
)
@settings(max_examples=12)
@given(rows=st.lists(st.tuples(texts, addresses, texts), min_size=1, max_size=9), split=splits)
def test_rows_are_read_back(save, given, line, escaped, rows, split):
    path = save("".join(line.format(*map(escaped, row)) + "\n" for row in rows))
    assert table(path, "http_a ip http_b", split, log_format=given) == (sorted(rows), [])


def test_a_client_cannot_shift_a_field(save):
    path = save("a|192.0.2.1|b|c\na|192.0.2.7|b|192.0.2.1|c|192.0.2.7|d\n")
    assert table(path, "ip", log_format="$http_a|$remote_addr|$http_b") == ([("192.0.2.1",)], [2])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("$http_referer $http_user_agent", "spaces in both"),
        ("%s%b", "nothing stands between"),
        ("combined", "has no field"),
        ("%h %J", "no field of Apache's"),
        ("log_format a '$status", "never closes"),
        (r"%h\n%s", "several lines"),
    ],
)
def test_a_format_that_cannot_be_read_is_refused_with_the_cause(save, given, cause):
    with pytest.raises(InputError, match=cause):
        frequency(save(LINE), column="status", log_format=given, domain=["200", "404"], epsilon=1)
