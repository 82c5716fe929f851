"""10x Genomics folders: matrix.mtx with features in rows, barcodes.tsv, and features.tsv or genes.tsv."""

import os
import re

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile, guarded
from slores_ooc.readers.formats.folders import is_marker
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
    names: list[str] = []
    if os.path.isdir(path):
        with guarded(path, "a folder"):
            names = sorted(os.listdir(path))
        found = [name for name in names if re.search(r"matrix\.mtx(\.gz)?$", name)]
        if len({name.removesuffix(".gz") for name in found}) != 1:
            raise InputError(f"{path} should hold one matrix.mtx, not {listed(found) or 'none'}; name the matrix files")
        matrix = os.path.join(path, found[0])
    prefix = re.sub(r"matrix\.mtx(\.gz)?$", "", matrix)
    source = MatrixMarket(matrix, options, transpose=True)
    description = source.description
    barcode_file = _companion(prefix, "barcodes")
    (barcodes,) = _columns(barcode_file, 1, description.n_samples, options.encoding)
    description.sample_ids = None if options.id_column == "none" else barcodes
    feature_file = _companion(prefix, "features", "genes")
    ids, symbols = _columns(feature_file, 2, description.n_features, options.encoding)
    twice = repeated(symbols)
    description.feature_names = np.where(positions(symbols, twice) >= 0, symbols + "_" + ids, symbols)
    if len(twice):
        description.notes.append(f"{path}: added the feature's ID to the symbols that repeat: {listed(twice)}")
    read = [os.path.basename(file) for file in (matrix, barcode_file, feature_file)]
    if unread := [name for name in names if name not in read and not is_marker(name)]:
        description.notes.append(f"{path}: read {listed(read)}, and left out {listed(unread, 10)}")
    return source
