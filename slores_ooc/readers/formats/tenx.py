"""Cell Ranger's matrices: an .h5 file, or a folder of matrix.mtx, barcodes.tsv, and features, genes or peaks."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.files import TextFile, companion, guarded, raw_bytes, suffix_of, uncompressed_name
from slores_ooc.readers.formats.annotated import CompressedStream, read_vector
from slores_ooc.readers.formats.folders import MATRIX_NAME, genomes, is_marker
from slores_ooc.readers.formats.hdf5 import open_hdf5, tenx_groups
from slores_ooc.readers.formats.mtx import MatrixMarket
from slores_ooc.readers.source import Piece, Source, StreamSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import TEXT, factorised, listed, positions, repeated, shown
from slores_ooc.schema.roles import matching

_GENES = "Gene Expression"


def _companion(prefix: str, *names: str) -> str:
    if (path := companion(prefix, *names)) is None:
        raise FileError(f"{prefix}{names[0]}.gz is missing; a 10x folder needs it beside the matrix")
    return path


def _columns(path: str, width: int, expected: int, encoding: str | None) -> list[np.ndarray]:
    rows = [line.split("\t") for _, line in TextFile(path, encoding).lines() if not line.startswith("# ")]
    if any(len(row) == 1 and re.search("[,;]", row[0]) for row in rows):
        raise InputError(f"{path} has commas or semicolons between its columns; save it with tabs")
    if len(rows) != expected:
        raise InputError(
            f"{path} has {len(rows):,} lines, but the matrix needs {expected:,}; they may be from different runs"
        )
    return [np.array([row[min(at, len(row) - 1)].strip().strip('"') for row in rows], TEXT) for at in range(width)]


def _genome(genomes: list[str], options: ReadOptions, path: str) -> str:
    wanted = options.layer or (options.usual_layer if options.usual_layer in genomes else None)
    if wanted is None and len(genomes) == 1:
        return genomes[0]
    if wanted not in genomes and genomes == ["matrix"]:
        options.refuse(path, "a matrix of Cell Ranger 3 or later", "layer")
    if wanted not in genomes:
        raise InputError(f"{path} holds a matrix for each of {listed(genomes)}; choose one with --layer, or name each")
    return wanted


class _Features(NamedTuple):
    """What Cell Ranger says of each feature."""

    ids: np.ndarray
    symbols: np.ndarray
    types: np.ndarray


class _SomeFeatures(StreamSource):
    """A sparse source without its other features."""

    def __init__(self, source: StreamSource, kept: np.ndarray, description: Description) -> None:
        self.name = source.name
        self._source = source
        self._kept = kept
        self._description = description

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        for row, column, values in self._source.pieces(max_bytes // 2):
            first, last = self._kept.searchsorted([column, column + values.shape[1]]).tolist()
            if first < last:
                yield Piece(row, first, sp.csr_array(values)[:, self._kept[first:last] - column])

    def describe(self) -> Description:
        return self._description

    preview = describe


def _named(
    source: StreamSource, description: Description, barcodes: np.ndarray, features: _Features, options: ReadOptions
) -> Source:
    """The source with its names in `description`, and with only the type of features that was asked for."""
    types = factorised(features.types)[0]
    if options.feature_type is not None:
        if not len(wanted := matching(types, options.feature_type)):
            raise InputError(f"{source.name} has no --feature-type {shown(options.feature_type)}, only {listed(types)}")
        kept = np.flatnonzero(features.types == types[wanted[0]])
        features = _Features(*(column[kept] for column in features))
        description = replace(description, n_features=len(kept))
        source = _SomeFeatures(source, kept, description)
    elif options.normalization and len(types) > 1 and not options.needed:  # a model's checks see to new data
        description.warnings.append(
            f"{source.name}: the totals of --normalize take in {listed(types)} together. "
            f"To read only the genes, use --feature-type '{_GENES}'."
        )
    description.sample_ids = None if options.id_column == "none" else barcodes
    twice = repeated(features.symbols)
    repeats = positions(features.symbols, twice) >= 0
    description.feature_names = np.where(repeats, features.symbols + "_" + features.ids, features.symbols)
    if len(twice):
        description.aliases = _as_scanpy_names(features.symbols, repeats)
        description.notes.append(f"{source.name}: added the feature's ID to the symbols that repeat: {listed(twice)}")
    return source


def _as_scanpy_names(symbols: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """TBCE, TBCE-1 and so on for the symbols that repeat; empty for the others. Genes come before antibodies."""
    aliases: np.ndarray = np.zeros(len(symbols), TEXT)
    taken = set(symbols.tolist())
    seen = set()
    for at in np.flatnonzero(repeats).tolist():
        numbered = (f"{symbols[at]}-{number}" for number in count(1))
        aliases[at] = next(name for name in numbered if name not in taken) if symbols[at] in seen else symbols[at]
        seen.add(symbols[at])
        taken.add(aliases[at])
    return aliases


def _open_h5(path: str, options: ReadOptions) -> Source:
    with guarded(path, "a matrix of Cell Ranger"):
        file = open_hdf5(path)
        if not (groups := tenx_groups(file)):
            raise InputError(f"{path} is HDF5, but not a matrix of Cell Ranger; leave out --format")
        group = file[_genome(groups, options, path)]
        n_features, n_cells = arrays.checked_shape(group["shape"][:], path)
        keys = ("features/id", "features/name") if "features" in group else ("genes", "gene_names")
        barcodes, ids, symbols = (read_vector(group[key]) for key in ("barcodes", *keys))
        has_types = "features/feature_type" in group
        types = read_vector(group["features/feature_type"]) if has_types else np.full(n_features, _GENES, TEXT)
    if len(barcodes) != n_cells or {len(ids), len(symbols), len(types)} != {n_features}:
        raise FileError(f"{path}: its barcodes and features do not fit its matrix; export it again")
    description = Description(n_cells, n_features, sparse=True)
    source = CompressedStream(group, False, path, description)
    return _named(source, description, barcodes, _Features(ids, symbols, types), options)


def open_file(path: str, options: ReadOptions) -> Source:
    options.refuse(path, "10x data", "label", "id_column", "drop")
    if options.orientation == "samples":
        options.refuse(path, "10x data", "orientation")
    if not os.path.isdir(path):
        return _open_h5(path, options) if raw_bytes(path, 4) == b"\x89HDF" else _open_matrix(path, path, [], options)
    with guarded(path, "a folder"):
        names = sorted(os.listdir(path))
    found = [name for name in names if re.search(MATRIX_NAME, name)]
    if not found and (within := genomes(path)):
        return open_file(os.path.join(path, _genome(within, options, path)), replace(options, layer=None))
    if len(set(map(uncompressed_name, found))) != 1:
        raise InputError(f"{path} should hold one matrix.mtx, not {listed(found) or 'none'}; name the matrix files")
    return _open_matrix(path, os.path.join(path, found[0]), names, options)


def _open_matrix(path: str, matrix: str, names: list[str], options: ReadOptions) -> Source:
    """`names` are all that the folder holds."""
    options.refuse(path, "a 10x folder", "layer")
    prefix = re.sub(MATRIX_NAME, "", matrix)
    source = MatrixMarket(matrix, options, transpose=True)
    description = source.description
    barcode_file = _companion(prefix, "barcodes.tsv")
    (barcodes,) = _columns(barcode_file, 1, description.n_samples, options.encoding)
    feature_file = _companion(prefix, "features.tsv", "genes.tsv", "peaks.bed")
    ids, symbols, third = _columns(feature_file, 3, description.n_features, options.encoding)
    types = np.where(third == symbols, _GENES, third)  # Cell Ranger 2 has only genes, and no third column
    if suffix_of(feature_file) == ".bed":  # named as in Cell Ranger's .h5 file
        ids = symbols = ids + ":" + symbols + "-" + third
        types = np.full(len(ids), "Peaks", TEXT)
    read = [os.path.basename(file) for file in (matrix, barcode_file, feature_file)]
    if unread := [name for name in names if name not in read and not is_marker(name)]:
        description.notes.append(f"{path}: read {listed(read)}, and left out {listed(unread, 10)}")
    return _named(source, description, barcodes, _Features(ids, symbols, types), options)
