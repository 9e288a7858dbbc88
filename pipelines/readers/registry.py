"""Finds formats by name. It imports them on first use, so that `--help` can list them."""

import functools
import importlib
from typing import Any

# A `TableFormat` or `TextFormat` in parsers/, as file:name. The first that claims a file gets it.
FORMATS = {
    "parquet": "parquet_file:PARQUET",
    "orc": "orc_file:ORC",
    "avro": "avro_file:AVRO",
    "w3c": "w3c:W3C",
    "jsonl": "json_documents:ANY_JSON",
    "json": "json_documents:JSON",
    "access-log": "access_log:ACCESS_LOG",
    "elb": "balancers:ELB",
    "s3": "balancers:S3",
    "haproxy": "balancers:HAPROXY",
    "logfmt": "logfmt:LOGFMT",
    "csv": "csv_header:CSV",
    "tsv": "csv_header:TSV",
    "lines": "line_parsers:LINES",
}


@functools.cache
def format_named(name: str) -> Any:
    module, _, attribute = FORMATS[name].partition(":")
    return getattr(importlib.import_module(f"{__package__}.parsers.{module}"), attribute)


@functools.cache
def formats_of(kind: type) -> dict[str, Any]:
    return {name: found for name in FORMATS if isinstance(found := format_named(name), kind)}
