"""Which library a data frame comes from, and how to get its rows. No library is imported before its data is seen."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from slores_ooc.readers.frames.table import Table
from slores_ooc.schema.names import as_text

_EAGER = {"pandas": ("DataFrame",), "polars": ("DataFrame",), "pyarrow": ("Table", "RecordBatch")}
_LAZY = {
    "dask.dataframe": ("DataFrame",),
    "polars": ("LazyFrame",),
    "pyarrow": ("RecordBatchReader",),
    "pyarrow.dataset": ("Dataset", "Scanner"),
}
_SERIES = {
    "pandas": ("Series",),
    "polars": ("Series",),
    "pyarrow": ("Array", "ChunkedArray"),
    "dask.dataframe": ("Series",),
}
#: A cell is held as 8 bytes in a batch, in the batches that its library reads ahead, and in our copies.
_CELL_BYTES = 64
#: With fewer rows, the work per column of a batch costs more than its cells do.
_LEAST_ROWS = 64


def is_from(value: Any, module: str, *classes: str) -> bool:
    """Whether `value` is of one of these classes of a module. If the module is not loaded, it cannot be."""
    loaded = sys.modules.get(module)
    return any(isinstance(value, getattr(loaded, name, ())) for name in classes)


def _is_among(value: Any, classes: dict[str, Any]) -> bool:
    return any(is_from(value, module, *names) for module, names in classes.items())


def is_eager(value: Any) -> bool:
    """A frame whose columns are in memory and can be read in any order."""
    return _is_among(value, _EAGER)


def is_frame(value: Any) -> bool:
    """A data frame of any library. Others than the known ones count if they speak a standard protocol."""
    if is_eager(value) or _is_among(value, _LAZY):
        return True
    exports = hasattr(type(value), "__arrow_c_stream__") or hasattr(type(value), "__dataframe__")
    return exports and not _is_among(value, _SERIES) and hasattr(value, "columns")


def is_series(value: Any) -> bool:
    """One column of a frame of any library."""
    if _is_among(value, _SERIES):
        return True
    return hasattr(type(value), "__arrow_c_stream__") and hasattr(value, "to_frame") and not is_frame(value)


def frame_name(frame: Any) -> str:
    """What messages call it."""
    if is_from(frame, "dask.dataframe", "DataFrame"):
        return "the Dask DataFrame"
    library = "Arrow " if type(frame).__module__.startswith("pyarrow") else ""
    return "the DataFrame" if is_from(frame, "pandas", "DataFrame") else f"the {library}{type(frame).__name__}"


def column_names(frame: Any) -> np.ndarray | None:
    """The names of a frame's columns, without computing it; None if they only count from 0."""
    if is_from(frame, "polars", "LazyFrame"):
        return as_text(frame.collect_schema().names())
    if type(frame).__module__.startswith("pyarrow"):
        from slores_ooc.readers.frames.arrow_table import data_columns

        schema = frame.projected_schema if is_from(frame, "pyarrow.dataset", "Scanner") else frame.schema
        return as_text(schema.names)[data_columns(schema)]
    names = list(frame.columns)
    return None if names == list(range(len(names))) else as_text(np.fromiter(names, object, len(names)))


def table_of(frame: Any, id_name: str | None = None) -> Table:
    """An eager frame. If a level of its index is called `id_name`, that is a column."""
    if is_from(frame, "pandas", "DataFrame"):
        from slores_ooc.readers.frames.pandas_table import PandasTable

        return PandasTable(frame, id_name)
    if is_from(frame, "polars", "DataFrame"):
        from slores_ooc.readers.frames.polars_table import PolarsTable

        return PolarsTable(frame)
    from slores_ooc.readers.frames.arrow_table import ArrowTable

    return ArrowTable(frame, id_name)


def tables_of(frame: Any, max_bytes: int, id_name: str | None = None) -> Iterator[Table]:
    """A frame that is not eager, in batches of about `max_bytes` where its library lets us choose."""
    if is_from(frame, "dask.dataframe", "DataFrame"):
        yield from (table_of(partition.compute(), id_name) for partition in frame.to_delayed())
    elif is_from(frame, "polars", "LazyFrame"):
        yield from map(table_of, _polars_batches(frame, _height(len(frame.collect_schema()), max_bytes)))
    else:
        from slores_ooc.readers.frames.arrow_table import ArrowTable

        yield from (ArrowTable(batch, id_name, whole=False) for batch in _arrow_batches(frame, max_bytes))


def _height(width: int, max_bytes: int) -> int:
    return max(max_bytes // (_CELL_BYTES * max(width, 1)), _LEAST_ROWS)


def _polars_batches(frame: Any, height: int) -> Iterator[Any]:
    if hasattr(frame, "collect_batches"):
        yield from frame.collect_batches(chunk_size=height, maintain_order=True)
    else:  # slices of a query that is run again for each need not fit together, so an older polars runs it once
        yield from frame.collect().iter_slices(height)


def _arrow_batches(frame: Any, max_bytes: int) -> Iterator[Any]:
    from slores_ooc.readers.frames.arrow_table import pa

    if is_from(frame, "pyarrow.dataset", "Dataset"):
        how = {"batch_readahead": 0, "fragment_readahead": 0, "use_threads": False}
        datasets = sys.modules["pyarrow.dataset"]
        if isinstance(getattr(frame, "format", None), datasets.ParquetFileFormat):  # or it holds whole row groups
            how["fragment_scan_options"] = datasets.ParquetFragmentScanOptions(
                use_buffered_stream=True, pre_buffer=False
            )
        return frame.to_batches(batch_size=_height(len(frame.schema), max_bytes), **how)
    if is_from(frame, "pyarrow.dataset", "Scanner"):
        return frame.to_batches()
    if hasattr(frame, "__arrow_c_stream__"):
        return iter(pa.RecordBatchReader.from_stream(frame))
    from pyarrow.interchange import from_dataframe

    return iter(from_dataframe(frame).to_batches())


def as_frame(series: Any) -> Any:
    """A series as a frame of one column."""
    if hasattr(series, "to_frame"):
        return series.to_frame()
    return sys.modules["pyarrow"].table({"0": series})
