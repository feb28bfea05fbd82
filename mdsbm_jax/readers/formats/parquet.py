"""Parquet: one file, or a dataset, which is a folder of the parts of one table."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import compute, parquet

from mdsbm_jax.errors import count
from mdsbm_jax.readers.pieces import File, Log, Piece, ReadOptions
from mdsbm_jax.readers.tables.arrow import column_of, table_of
from mdsbm_jax.readers.tables.layout import read_table
from mdsbm_jax.readers.text.unpack import parsed_by_library, require_size

_TEXT_ROWS, _NUMBER_ROWS = 2**13, 2**20
"""Rows read at a time. Repeated text grows as it is read, so its size is watched closely."""

_ABSURD_RATIO = 300  # Parquet packs a real table more tightly than gzip packs its text
_CHECK_BYTES = 2**26


def read_parquet(file: File, options: ReadOptions, log: Log) -> list[Piece]:
    source = file.path or pa.BufferReader(file.data)
    origin, packed = file.origin, file.path.stat().st_size if file.path else len(file.data)
    with parsed_by_library(origin, "Parquet"), parquet.ParquetFile(source) as opened:
        schema = opened.schema_arrow
        batches = opened.iter_batches(_batch_rows([source], schema, origin, packed))
        table = table_of(_gathered(batches, schema, origin, packed), origin, 1, log)
    return [read_table(table, options, log)]


def read_dataset(folder: Path, parts: list[Path], options: ReadOptions, log: Log) -> Piece:
    """Read a dataset as one table. Folders named `column=value` give further columns of text."""
    from pyarrow import dataset

    origin, packed = str(folder), sum(part.stat().st_size for part in parts)
    keys = [name.partition("=")[0] for name in parts[0].relative_to(folder).parent.parts]
    with parsed_by_library(origin, "Parquet"):
        named = pa.schema([(key, pa.string()) for key in keys])
        schemas = [parquet.read_schema(part) for part in parts]
        stored = pa.unify_schemas(schemas, promote_options="permissive")
        fields = [field for field in stored if field.name not in keys]
        schema = pa.schema([*fields, *named], stored.metadata)
        batches = dataset.dataset(
            [os.fspath(part) for part in parts],
            schema,
            partitioning=dataset.partitioning(named, flavor="hive"),
            partition_base_dir=origin,
        ).to_batches(batch_size=_batch_rows(parts, schema, origin, packed))
        table = table_of(_gathered(batches, schema, origin, packed), origin, 1, log)
    log.note(f"{origin}: A Parquet dataset of {count(len(parts), 'file')}, read as one table.")
    return read_table(table, options, log)


def _batch_rows(sources: list[Any], schema: pa.Schema, origin: str, packed: int) -> int:
    """Return how many rows are safe to read at a time. Raise if the table declares too much."""
    n_bytes, widest = 0, 1
    for source in sources:
        about = parquet.read_metadata(source)
        for i, group in enumerate(map(about.row_group, range(about.num_row_groups))):
            chunks = [group.column(j) for j in range(group.num_columns)]
            n_bytes += max(4 * sum(chunk.num_values for chunk in chunks), group.total_byte_size)
            require_size(origin, n_bytes, packed, _ABSURD_RATIO)
            # A text that is stored once, in a dictionary, can stand in every row.
            names = [chunk.path_in_schema for chunk in chunks if chunk.has_dictionary_page]
            with parquet.ParquetFile(source, metadata=about, read_dictionary=names) as opened:
                first: Any = next(opened.iter_batches(1, [i], names), []) if names else []
            widest = max(widest, sum(map(_longest_entry, first)))
    if all(map(pa.types.is_primitive, schema.types)):
        return _NUMBER_ROWS
    return max(1, min(_TEXT_ROWS, _CHECK_BYTES // widest))


def _longest_entry(column: pa.Array) -> int:
    if not pa.types.is_dictionary(column.type) or pa.types.is_primitive(column.type.value_type):
        return 0
    return compute.max(compute.binary_length(column.dictionary)).as_py() or 0


def _gathered(
    batches: Iterable[pa.RecordBatch], schema: pa.Schema, origin: str, packed: int
) -> pa.Table:
    kept, total = [], 0
    for batch in batches:
        kept.append(batch)
        n_bytes = sum(column_of(column).array.nbytes for column in batch.columns)
        if (total + n_bytes) // _CHECK_BYTES > total // _CHECK_BYTES:
            require_size(origin, total + n_bytes, packed, _ABSURD_RATIO)
        total += n_bytes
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
