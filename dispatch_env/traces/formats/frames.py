"""Tables whose columns have types: Parquet files, data frames and arrays."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dispatch_env.common import limits
from dispatch_env.errors import InputError
from dispatch_env.traces.formats.sacct import is_sacct
from dispatch_env.traces.formats.source import Source, reporting_damage
from dispatch_env.traces.formats.table import LONGEST_CELL, Block, Table, too_many_rows

_TEXTS = (pa.string(), pa.large_string(), pa.binary())
_EXPONENTS = {"s": "e0", "ms": "e-3", "us": "e-6", "ns": "e-9"}  # turn a duration into seconds
_DAMAGE = (pa.ArrowException, OSError, KeyError, ValueError)


def open_parquet(source: Source) -> Table:
    """Return a Parquet file, of which only the wanted columns will be read."""
    import pyarrow.parquet  # slow to import

    origin, file = source.origin, source.seekable()
    reporting = partial(reporting_damage, origin, "Parquet file", _DAMAGE, "Write")
    with reporting(), pyarrow.parquet.ParquetFile(file) as parquet:
        header, metadata = parquet.schema_arrow.names, parquet.metadata
        texts = [each.name for each in parquet.schema_arrow if each.type in _TEXTS]
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    if max(metadata.num_rows, sum(group.num_rows for group in groups)) > limits.TRACE_LINES:
        raise too_many_rows(origin)
    source.check_unpacked(sum(group.total_byte_size for group in groups), limits.TRACE_BYTES)

    def read(wanted: Sequence[int]) -> Iterator[Block]:
        names, row = [header[index] for index in wanted], 1
        # As dictionaries, long texts that repeat take their memory only once.
        with reporting(), pyarrow.parquet.ParquetFile(file, read_dictionary=texts) as parquet:
            for batch in parquet.iter_batches(columns=names, use_threads=False):
                columns = [_as_text(origin, name, batch.column(name)) for name in names]
                yield Block(np.arange(row, row + len(batch)), columns)
                row += len(batch)

    return Table(
        origin, "parquet", header, len(header), read, unit="row", is_sacct=is_sacct(header)
    )


def open_frame(frame: Any) -> Table:
    """Return a data frame, an Arrow table, a dict of arrays, or a structured or 2-D array."""
    origin, keys = "trace", _keys(frame)
    if keys is None:
        try:
            rows = np.asarray(frame)
        except ValueError:
            rows = np.zeros(0)
        if rows.ndim != 2:
            raise InputError(
                "a trace is a path, a data frame, a dict of arrays, an array with a row for each "
                f"job, or a Trace(arrivals, sizes), not {type(frame).__name__}."
            )
        frame = rows.T

    def read(wanted: Sequence[int]) -> Iterator[Block]:
        chosen = [index if keys is None else keys[index] for index in wanted]
        columns = [_as_text(origin, key, _as_arrow(origin, key, frame[key])) for key in chosen]
        if len({len(column) for column in columns}) > 1:
            raise InputError(
                f"{origin}: its columns differ in length. Give each a cell for every job."
            )
        yield Block(np.arange(1, len(columns[0]) + 1), columns)

    header = [str(key) for key in keys or ()]
    width = len(frame) if keys is None else len(header)
    return Table(origin, "frame", header, width, read, unit="row", is_sacct=is_sacct(header))


def _keys(frame: Any) -> list[Any] | None:
    if isinstance(frame, Mapping):
        return list(frame)
    if isinstance(frame, np.ndarray):
        return list(frame.dtype.names) if frame.dtype.names else None
    names = getattr(frame, "column_names", getattr(frame, "columns", None))
    return None if names is None else list(names)


def _as_arrow(origin: str, key: Any, values: Any) -> Any:
    if isinstance(values, str) or not np.iterable(values) or getattr(values, "ndim", 1) != 1:
        raise InputError(
            f"{origin}: the column {key!r} is no flat list. Give a cell for every job."
        )
    try:
        is_arrow = isinstance(values, pa.ChunkedArray)
        array = values if is_arrow else pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # of mixed types
        array = pa.array(["" if each is None or each != each else str(each) for each in values])
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _as_text(origin: str, name: Any, array: Any) -> Any:
    """Return a column as the text that a file would have, with all its digits."""
    kind = array.type
    if pa.types.is_dictionary(kind):
        return _as_text(origin, name, array.dictionary).take(array.indices).fill_null("")
    try:
        if pa.types.is_floating(kind):
            array = pc.if_else(pc.is_nan(array), None, array)
        elif pa.types.is_timestamp(kind) and kind.tz:
            array = array.cast(pa.timestamp(kind.unit, "UTC"))
        text = (array.cast(pa.int64()) if pa.types.is_duration(kind) else array).cast(pa.string())
    except pa.ArrowException:
        raise InputError(
            f"{origin}: the column {name!r} holds {str(kind)[:60]}. Choose one of numbers, dates, "
            "durations or text."
        ) from None
    if pa.types.is_duration(kind):
        text = pc.binary_join_element_wise(text, _EXPONENTS[kind.unit], "")
    return pc.utf8_slice_codeunits(text, 0, LONGEST_CELL).fill_null("")
