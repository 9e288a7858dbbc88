"""Every path can be a URL. An object store in memory stands for gs:// and s3://."""

import gzip
import io
import json
from typing import ClassVar

import pyarrow as pa
import pyarrow.parquet as pq
from apache_beam.io import filesystem


class Store(filesystem.FileSystem):
    """Flat, as object stores are: no folders, and an object appears when it is closed."""

    objects: ClassVar[dict] = {}

    @classmethod
    def scheme(cls):
        return "memory"

    def has_dirs(self):
        return False

    def _list(self, prefix):
        return [
            filesystem.FileMetadata(k, len(v))
            for k, v in list(self.objects.items())
            if k.startswith(prefix)
        ]

    def create(self, path, *_, **__):
        class Upload(io.BytesIO):
            def close(upload):
                if not upload.closed:
                    self.objects[path] = upload.getvalue()
                super().close()

        return Upload()

    def open(self, path, *_, **__):
        return io.BytesIO(self.objects[path])

    def rename(self, sources, targets):
        for source, target in zip(sources, targets, strict=True):
            self.objects[target] = self.objects.pop(source)

    def delete(self, paths):
        for path in paths:
            del self.objects[path]

    def exists(self, path):
        return path in self.objects

    def metadata(self, path):
        return filesystem.FileMetadata(path, len(self.objects[path]))

    join = split = mkdirs = copy = size = last_updated = checksum = None


def test_every_step_reads_and_writes_urls(trilemma):
    pq.write_table(pa.table({"k": ["b"] * 10}), parquet := io.BytesIO())
    inputs = {
        "memory://b/logs/1.csv": b"k,v\nbad\n" + b"a,1\n" * 500,
        "memory://b/logs/old/2.gz": gzip.compress(b"k\nb\n"),
        "memory://b/logs/3.parquet": parquet.getvalue(),
        "memory://b/domain": b"a\nb\n",
    }
    Store.objects = dict(inputs)
    shared = "--protocol memory://b/p.json --temp_location memory://b/temp"
    encode = f"encode memory://b/logs/ {shared} --column k --split-size 500 --output memory://b/r"
    for command in [
        "plan frequency --domain memory://b/domain --epsilon 50 --users 9 --output memory://b/p.json",
        encode,
        f"{encode} --overwrite --rejects memory://b/bad.csv",
        f"aggregate memory://b/r {shared} --save-counts memory://b/c.parquet --output memory://b/o.json",
    ]:
        outcome = trilemma(command)
        assert outcome.status == 0, outcome.err
    assert json.loads(Store.objects["memory://b/o.json"])["users"] == 511
    assert trilemma(f"aggregate memory://b/c.parquet {shared}").counts == {"a": 500, "b": 11}
    glob = "frequency 'memory://b/logs/*.csv' --column k --domain memory://b/domain --epsilon 50"
    assert trilemma(glob).counts == {"a": 500}
    written = {
        path.removeprefix("memory://b/").split("/")[0] for path in Store.objects.keys() - inputs
    }
    assert written == {"p.json", "r", "bad.csv", "c.parquet", "o.json"}
    trilemma(encode).refused("earlier reports")
    trilemma(glob.replace("memory://b/logs", "nowhere://b")).refused("nowhere://b")
