"""Cell Ranger's matrices: an .h5 file, or a folder of matrix.mtx, barcodes.tsv, and features, genes or peaks."""

import os
import re
from dataclasses import replace

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.files import TextFile, companion, guarded, raw_bytes, suffix_of, uncompressed_name
from slores_ooc.readers.formats.annotated import CompressedStream, read_vector
from slores_ooc.readers.formats.folders import MATRIX_NAME, genomes, is_marker
from slores_ooc.readers.formats.hdf5 import open_hdf5, tenx_groups
from slores_ooc.readers.formats.mtx import MatrixMarket
from slores_ooc.readers.source import Source
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import TEXT, listed, positions, repeated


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


def _name(
    description: Description,
    barcodes: np.ndarray,
    ids: np.ndarray,
    symbols: np.ndarray,
    options: ReadOptions,
    path: str,
) -> None:
    twice = repeated(symbols)
    description.sample_ids = None if options.id_column == "none" else barcodes
    description.feature_names = np.where(positions(symbols, twice) >= 0, symbols + "_" + ids, symbols)
    if len(twice):
        description.notes.append(f"{path}: added the feature's ID to the symbols that repeat: {listed(twice)}")


def _open_h5(path: str, options: ReadOptions) -> Source:
    with guarded(path, "a matrix of Cell Ranger"):
        file = open_hdf5(path)
        if not (groups := tenx_groups(file)):
            raise InputError(f"{path} is HDF5, but not a matrix of Cell Ranger; leave out --format")
        group = file[_genome(groups, options, path)]
        n_features, n_cells = arrays.checked_shape(group["shape"][:], path)
        keys = ("features/id", "features/name") if "features" in group else ("genes", "gene_names")
        barcodes, ids, symbols = (read_vector(group[key]) for key in ("barcodes", *keys))
    if (len(barcodes), len(ids), len(symbols)) != (n_cells, n_features, n_features):
        raise FileError(f"{path}: its barcodes and features do not fit its matrix; export it again")
    description = Description(n_cells, n_features, sparse=True)
    _name(description, barcodes, ids, symbols, options, path)
    return CompressedStream(group, False, path, description)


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
    prefix, source = re.sub(MATRIX_NAME, "", matrix), MatrixMarket(matrix, options, transpose=True)
    description, barcode_file = source.description, _companion(prefix, "barcodes.tsv")
    (barcodes,) = _columns(barcode_file, 1, description.n_samples, options.encoding)
    feature_file = _companion(prefix, "features.tsv", "genes.tsv", "peaks.bed")
    ids, symbols, ends = _columns(feature_file, 3, description.n_features, options.encoding)
    if suffix_of(feature_file) == ".bed":  # named as in Cell Ranger's .h5 file
        ids = symbols = ids + ":" + symbols + "-" + ends
    _name(description, barcodes, ids, symbols, options, path)
    read = [os.path.basename(file) for file in (matrix, barcode_file, feature_file)]
    if unread := [name for name in names if name not in read and not is_marker(name)]:
        description.notes.append(f"{path}: read {listed(read)}, and left out {listed(unread, 10)}")
    return source
