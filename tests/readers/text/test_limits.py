import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.lib import format as npy
from pyarrow import parquet

from mdsbm_jax import InputError, memory, read
from mdsbm_jax.readers.text import unpack

TEXT = b"from,to,value\n" + b"".join(b"%d,%d,1\n" % (i, i + 1) for i in range(3000))


def claiming(shape):
    stream = io.BytesIO()
    npy.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue() + bytes(64)


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return stream.getvalue()


def pickled():
    stream = io.BytesIO()
    np.save(stream, np.array([{}]))
    return stream.getvalue()


BAD = {
    "empty": (b"", "empty"),
    "blank": (b"\xef\xbb\xbf \r\n", "empty"),
    "binary": (np.random.default_rng(0).bytes(5000), "binary"),
    "zeros at the end": (TEXT + bytes(100), "line 3002.*NUL"),
    "two encodings": ("from,to\né,è\n".encode() + b"\xe9,a\n", "line 3.*--encoding"),
    "cut gzip": (gzip.compress(TEXT)[:-50], "truncated"),
    "cut parquet": (pd.DataFrame({"from": ["a"], "to": ["b"]}).to_parquet()[:-50], "truncated"),
    "web page": (b"<!DOCTYPE html><html>", "web page"),
    "npy that claims too much": (claiming((10**6, 10**6)), "claims.*8 TB"),
    "npz that claims too much": (zipped(a_npy=claiming((10**6, 10**6))), "claims"),
    "pickle": (pickled(), "pickled"),
    "two files in a zip": (zipped(a_csv=TEXT, b_csv=TEXT), "'a.csv', 'b.csv'"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_files(case, save):
    content, message = BAD[case]
    with pytest.raises(InputError, match=f"net.csv.*{message}"):
        read(save(content))


def test_a_missing_file(save):
    with pytest.raises(InputError, match=r"no such file. Did you mean 'net\.csv'"):
        read(save(TEXT).with_name("nett.csv"))


def test_many_nodes_stay_as_edges(save, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 5 * 10**7)
    net = read(save(TEXT))
    assert (net.shape, net.n_edges) == ((1, 3001, 3001), 3000)
    assert read(save(TEXT), top=80).shape == (1, 80, 80)


def test_a_wrong_layer_column_is_refused(save, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 5 * 10**7)
    rows = b"".join(b"%d,%d,t%d\n" % (i, i + 1, i) for i in range(8000))
    with pytest.raises(InputError, match=r"8,001 nodes and 8,000 layers.*50 MB is available"):
        read(save(b"from,to,layer\n" + rows))


def test_a_file_that_unpacks_to_an_absurd_size(save, monkeypatch):
    monkeypatch.setattr(unpack, "ALWAYS_ALLOWED", 1000)
    monkeypatch.setattr(unpack, "ABSURD_SIZE", 10**5)
    for content in (gzip.compress(b"a" * 10**6), zipped(a_csv=b"a" * 10**6)):
        with pytest.raises(InputError, match="unpacks to"):
            read(save(content))


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/jobs/one",
            {
                "jobs/one/memory.max": "max",
                "jobs/memory.max": "1000",
                "jobs/memory.current": "700",
                "jobs/memory.stat": "anon 500\ninactive_file 200",
            },
        ),
        (
            "3:cpu:/x\n4:memory:/not/mounted/here",
            {"memory/memory.limit_in_bytes": "1000", "memory/memory.usage_in_bytes": "500"},
        ),
    ],
)
def test_control_groups_limit_the_memory(membership, files, tmp_path):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(memory.group_headroom(tmp_path)) == [500]


@pytest.mark.parametrize("kind", ["numbers", "text", "categories"])
def test_a_tiny_parquet_file_that_unpacks_to_an_absurd_size(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(unpack, "ALWAYS_ALLOWED", 1000)
    monkeypatch.setattr(unpack, "ABSURD_SIZE", 10**6)
    monkeypatch.setattr("mdsbm_jax.readers.formats.parquet._CHECK_BYTES", 10**6)
    column = pa.DictionaryArray.from_arrays(np.zeros(5000, np.int32), ["a" * 10**6])
    if kind == "numbers":
        column = pa.array(np.ones(10**6, np.int8))
    path = tmp_path / "part-0.parquet"
    table = pa.table({"from": column, "to": column})
    parquet.write_table(table, path, compression="zstd", store_schema=kind == "categories")
    for source in (path, tmp_path, io.BytesIO(path.read_bytes())):
        with pytest.raises(InputError, match=r"unpacks to \d(\.\d+)? MB or more"):
            read(source)


def test_short_lines_need_more_memory_for_their_size(save, monkeypatch):
    monkeypatch.setattr(unpack, "ALWAYS_ALLOWED", 1000)
    monkeypatch.setattr(memory, "available_bytes", lambda: 7 * 40_000)
    assert read(save("from,to\n" + "Arland,Borvia\nBorvia,Arland\n" * 1300)).n_edges == 2
    with pytest.raises(InputError, match="needs about"):
        read(save("from,to\n" + "11,22\n" * 6400))
