"""Readers. `source.py` is the contract, and `formats/` has one file per format, imported when it is first read."""

from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.detect import open_source
from slores_ooc.readers.source import MAX_EXTENT, ColumnSource, Matrix, Piece, Source, StreamSource
from slores_ooc.readers.tables.labels import resolve_labels
from slores_ooc.readers.tables.side_tables import read_feature_table, read_sample_columns

__all__ = [
    "MAX_EXTENT",
    "ColumnSource",
    "Matrix",
    "Piece",
    "ReadOptions",
    "Source",
    "StreamSource",
    "open_source",
    "read_feature_table",
    "read_sample_columns",
    "resolve_labels",
]
