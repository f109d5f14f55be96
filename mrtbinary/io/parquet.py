"""Parquet files, measured before they are unpacked."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mrtbinary.io.content import check_bytes
from mrtbinary.io.overrides import Overrides

_VALUE_BYTES = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "BYTE_ARRAY": 4}  # otherwise 8


def _text_bytes(values: pa.Array) -> int:
    """The size of the texts once each cell has its own copy."""
    if pa.types.is_dictionary(values.type):
        return pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0
    if pa.types.is_struct(values.type):
        return sum(map(_text_bytes, values.flatten()))
    return _text_bytes(values.values) if pa.types.is_nested(values.type) else values.nbytes


def _unpacked_sizes(content: bytes) -> Iterator[int]:
    """The table's size in pieces, the cheapest to measure first.

    Parquet stores a repeated value once, so the sizes that it records can be far too small.
    """
    file = pq.ParquetFile(pa.BufferReader(content))
    texts = {}
    for j, column in enumerate(file.schema):
        chunks = [file.metadata.row_group(i).column(j) for i in range(file.num_row_groups)]
        width = column.length or _VALUE_BYTES.get(column.physical_type, 8)
        yield sum(chunk.num_values * width for chunk in chunks)
        if column.physical_type == "BYTE_ARRAY":
            texts[column.path] = any("DELTA" in "".join(chunk.encodings) for chunk in chunks)
    for path, is_delta in texts.items():  # Arrow cannot keep delta-encoded texts packed
        packed = pq.ParquetFile(
            pa.BufferReader(content),
            metadata=file.metadata,
            read_dictionary=[path] * (not is_delta),
        )
        for batch in packed.iter_batches(64 if is_delta else 2**20, columns=[path]):
            yield sum(map(_text_bytes, batch.columns))


def read_parquet(content: bytes, overrides: Overrides, max_bytes: int) -> pd.DataFrame:
    """The table, with a named index as its first columns, unless a column has that name."""
    overrides.allow("a Parquet file")
    if not content.endswith(b"PAR1"):
        raise EOFError("its end is missing")
    file = pq.ParquetFile(pa.BufferReader(content))
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    check_bytes(sum(group.total_byte_size for group in groups), max_bytes)
    for size in accumulate(_unpacked_sizes(content)):
        check_bytes(size, max_bytes)
    table = file.read()
    frame = table.to_pandas()
    if repeated := [name for name in frame.index.names if name in frame.columns]:
        frame = frame.reset_index(repeated, drop=True)
    frame = frame.reset_index(drop=not any(frame.index.names))
    for name, column in zip(table.column_names, table.columns, strict=True):
        gaps = pa.types.is_integer(column.type) and column.null_count and name in frame
        if gaps and frame[name].abs().ge(2**53).any():  # as floats, long ids would lose digits
            frame[name] = pd.array(column.to_pylist())
    return frame
