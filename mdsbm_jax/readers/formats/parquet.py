"""Parquet: one file, or a dataset, which is a folder of the parts of one table."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
from pyarrow import parquet

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.readers.pieces import File, Log, Options, Piece
from mdsbm_jax.readers.tables.arrow import table_of
from mdsbm_jax.readers.tables.layout import read_table
from mdsbm_jax.readers.text.unpack import require_size

_TEXT_ROWS, _NUMBER_ROWS = 2**13, 2**20
"""Rows read at a time. Repeated text grows as it is read, so its size is watched closely."""

_CHECK_BYTES = 2**26


def read(file: File, options: Options, log: Log) -> list[Piece]:
    source = file.path or pa.BufferReader(file.data)
    with _parsing(file.origin), parquet.ParquetFile(source) as opened:
        _require_room([opened.metadata], file.origin)
        schema = opened.schema_arrow
        batches = opened.iter_batches(_batch_rows(schema))
        table = table_of(_gathered(batches, schema, file.origin), file.origin, 1)
    return [read_table(table, options, log)]


def read_dataset(folder: Path, parts: list[Path], options: Options, log: Log) -> Piece:
    """Folders named `column=value` give further columns, whose values stay text."""
    from pyarrow import dataset

    origin = str(folder)
    keys = re.findall(r"([^/=]+)=[^/]*/", parts[0].relative_to(folder).as_posix())
    with _parsing(origin):
        _require_room([parquet.read_metadata(part) for part in parts], origin)
        named = pa.schema([(key, pa.string()) for key in keys])
        schema = pa.unify_schemas(
            [parquet.read_schema(part) for part in parts], promote_options="permissive"
        )
        schema = pa.schema(
            [*(one for one in schema if one.name not in keys), *named], schema.metadata
        )
        batches = dataset.dataset(
            [os.fspath(part) for part in parts],
            schema,
            partitioning=dataset.partitioning(named, flavor="hive"),
            partition_base_dir=origin,
        ).to_batches(batch_size=_batch_rows(schema))
        table = table_of(_gathered(batches, schema, origin), origin, 1)
    log.note(f"{origin}: A Parquet dataset of {count(len(parts), 'file')}, read as one table.")
    return read_table(table, options, log)


@contextmanager
def _parsing(origin: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"{origin}: The Parquet file is truncated or damaged ({str(error).strip()}). "
            "Copy or export it again."
        ) from None


def _batch_rows(schema: pa.Schema) -> int:
    return _NUMBER_ROWS if all(map(pa.types.is_primitive, schema.types)) else _TEXT_ROWS


def _require_room(files: list[parquet.FileMetaData], origin: str) -> None:
    n_bytes = 0
    for file in files:
        groups = [file.row_group(i) for i in range(file.num_row_groups)]
        cells = max(file.num_rows, sum(group.num_rows for group in groups)) * file.num_columns
        n_bytes += max(4 * cells, sum(group.total_byte_size for group in groups))
    require_size(origin, n_bytes)


def _gathered(batches: Iterable[pa.RecordBatch], schema: pa.Schema, origin: str) -> pa.Table:
    kept, total = [], 0
    for batch in batches:
        kept.append(batch)
        if (total + batch.nbytes) // _CHECK_BYTES > total // _CHECK_BYTES:
            require_size(origin, total + batch.nbytes)
        total += batch.nbytes
    table = pa.Table.from_batches(kept, schema)
    table.validate(full=True)
    # pandas stores its index last, and a matrix has its row names there.
    stored = (schema.pandas_metadata or {}).get("index_columns", [])
    index = [name for name in table.column_names if name in stored]
    if not index:
        return table
    table = table.select(index + [name for name in table.column_names if name not in index])
    return table.rename_columns(
        ["" if name.startswith("__index_level_") else name for name in table.column_names]
    )
