"""A pandas DataFrame as each other kind of frame."""

import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds


class Foreign:
    """A frame of an unknown library that speaks Arrow's stream protocol."""

    def __init__(self, frame):
        self._table = pa.table(frame)
        self.columns = list(frame.columns)

    def __arrow_c_stream__(self, requested_schema=None):
        return self._table.__arrow_c_stream__(requested_schema)


def in_chunks(frame):
    return pa.Table.from_batches(pa.table(frame).to_batches(3))


FRAMES = {
    "pandas": lambda frame: frame,
    "pandas on arrow": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow table": in_chunks,
    "arrow batch": pa.RecordBatch.from_pandas,
    "arrow dataset": lambda frame: ds.dataset(in_chunks(frame)),
    "dask": lambda frame: dd.from_pandas(frame, npartitions=3, sort=False),
    "foreign": Foreign,
}
