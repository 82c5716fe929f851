"""10x Genomics folders: matrix.mtx with features in rows, barcodes.tsv, and features.tsv or genes.tsv."""

import os
import re

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile, guarded
from slores_ooc.readers.formats.mtx import MatrixMarket
from slores_ooc.readers.source import Source
from slores_ooc.schema.names import TEXT, listed, positions, repeated


def _companion(prefix: str, *stems: str) -> str:
    for path in (f"{prefix}{stem}.tsv{ending}" for stem in stems for ending in (".gz", "")):
        if os.path.exists(path):
            return path
    raise FileError(f"{prefix}{stems[0]}.tsv.gz is missing; a 10x folder needs it beside the matrix")


def _columns(path: str, width: int, expected: int, encoding: str | None) -> list[np.ndarray]:
    rows = [line.split("\t") for _, line in TextFile(path, encoding).lines()]
    if any(len(row) == 1 and re.search("[,;]", row[0]) for row in rows):
        raise InputError(f"{path} has commas or semicolons between its columns; save it with tabs")
    if len(rows) != expected:
        raise InputError(
            f"{path} has {len(rows):,} lines, but the matrix needs {expected:,}; they may be from different runs"
        )
    return [np.array([row[min(at, len(row) - 1)].strip().strip('"') for row in rows], TEXT) for at in range(width)]


def open_file(path: str, options: ReadOptions) -> Source:
    options.refuse(path, "a 10x folder", "label", "id_column", "drop", "layer")
    if options.orientation == "samples":
        options.refuse(path, "a 10x folder", "orientation")
    matrix = path
    if os.path.isdir(path):
        with guarded(path, "a folder"):
            found = sorted(name for name in os.listdir(path) if re.search(r"matrix\.mtx(\.gz)?$", name))
        if len({name.removesuffix(".gz") for name in found}) != 1:
            raise InputError(f"{path} should hold one matrix.mtx, not {listed(found) or 'none'}; name the matrix files")
        matrix = os.path.join(path, found[0])
    prefix = re.sub(r"matrix\.mtx(\.gz)?$", "", matrix)
    source = MatrixMarket(matrix, options, transpose=True)
    description = source.description
    (barcodes,) = _columns(_companion(prefix, "barcodes"), 1, description.n_samples, options.encoding)
    description.sample_ids = None if options.id_column == "none" else barcodes
    ids, symbols = _columns(_companion(prefix, "features", "genes"), 2, description.n_features, options.encoding)
    twice = repeated(symbols)
    description.feature_names = np.where(positions(symbols, twice) >= 0, symbols + "_" + ids, symbols)
    if len(twice):
        description.notes.append(f"{path}: added the feature's ID to the symbols that repeat: {listed(twice)}")
    return source
