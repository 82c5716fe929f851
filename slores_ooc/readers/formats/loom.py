"""Loom files: a matrix of genes x cells in HDF5, with attributes for both."""

import html
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import FileError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.files import guarded
from slores_ooc.readers.formats.annotated import annotate, chosen_layer, read_vector
from slores_ooc.readers.formats.chunked import ChunkedStream
from slores_ooc.readers.formats.hdf5 import open_hdf5
from slores_ooc.readers.source import Piece, Source
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import TEXT, as_text, listed, repeated, shown

#: By loom's convention, and as anndata writes them.
_CELL_IDS = ("CellID", "obs_names", "cell_id")
_GENE_NAMES = ("Gene", "var_names", "gene_names", "Accession")
#: Loom fixes no name, so these are tried next, in turn: those of Bioconductor, Seurat and others.
_OTHER_CELL_IDS = ("col_?names?", "cell[ _.]?(id|name)s?", "(cell[ _.]?)?barcodes?", "(obs)?_?index")
_OTHER_GENE_NAMES = (
    "row_?names?",
    "(gene|feature)s?([ _.]?(name|symbol)s?)?|symbols?",
    "(gene|feature|ensembl)[ _.]?ids?|accessions?",
    "(var)?_?index|names?|ids?",
)
#: Below this share of non-zero values, entries take less room than cells do while they are transposed.
_SPARSE = 0.3


class _Loom(ChunkedStream):
    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        """Loom stores every zero."""
        description = self.describe()
        for at, piece in enumerate(super().pieces(max_bytes // 2)):
            description.sparse |= at == 0 and bool(np.count_nonzero(piece.values) < _SPARSE * piece.values.size)
            yield piece._replace(values=sp.csr_array(piece.values)) if description.sparse else piece


def _attribute(group: Any, key: str, extent: int, path: str) -> np.ndarray:
    if group[key].shape != (extent,):
        raise FileError(
            f"{path}: {group.name}/{key} does not have the {extent:,} entries of the matrix; write it again"
        )
    values = read_vector(group[key])
    if group[key].dtype.kind == "S":  # before version 3, text is ASCII with XML's escapes
        values = np.array([html.unescape(word) if "&#" in word else word for word in values.tolist()], TEXT)
    return values


def _text_keys(group: Any, extent: int) -> list[str]:
    return [key for key, node in group.items() if node.shape == (extent,) and node.dtype.kind in "OS"]


def _named_like(keys: list[str], patterns: tuple[str, ...]) -> list[str]:
    return [key for pattern in patterns for key in keys if re.fullmatch(pattern, key, re.IGNORECASE)]


def _first_distinct(group: Any, keys: list[str], extent: int, path: str) -> str | None:
    """The first of these attributes in which no value repeats."""
    return next((key for key in keys if not len(repeated(_attribute(group, key, extent, path)))), None)


def _gene_names(genes: Any, n_genes: int, path: str) -> tuple[np.ndarray, list[str]]:
    """The names, or the genes' numbers if there are none; and a note unless the attribute is a usual one."""
    if usual := next((key for key in _GENE_NAMES if key in genes), None):
        return _attribute(genes, usual, n_genes, path), []
    keys = _text_keys(genes, n_genes)
    if key := next(iter(_named_like(keys, _OTHER_GENE_NAMES)), None) or _first_distinct(genes, keys, n_genes, path):
        return _attribute(genes, key, n_genes, path), [f"{path}: took the genes' names from {shown(key)}"]
    note = f"{path}: found no names among {listed(list(genes))}, so its genes go by position"
    return np.arange(n_genes), [note] * bool(len(genes))


def _cell_id_key(cells: Any, n_cells: int, path: str) -> str:
    """The attribute of the cells' IDs; one that is absent if there is none."""
    if usual := next((key for key in _CELL_IDS if key in cells), None):
        return usual
    keys = _named_like(_text_keys(cells, n_cells), _OTHER_CELL_IDS)
    return _first_distinct(cells, keys, n_cells, path) or _CELL_IDS[0]


def open_file(path: str, options: ReadOptions) -> Source:
    options.refuse(path, "loom", "drop", "orientation")
    with guarded(path, "loom"):
        file = open_hdf5(path)
        layer = chosen_layer(["X", *file.get("layers", ())], options, path)
        matrix = file["matrix" if layer == "X" else f"layers/{layer}"]
        genes = file["row_attrs"]
        cells = file["col_attrs"]
        n_genes, n_cells = arrays.checked_shape(matrix.shape, path)
        names, notes = _gene_names(genes, n_genes, path)
        index = _cell_id_key(cells, n_cells, path)

        def column(key: str) -> np.ndarray:
            return _attribute(cells, key, n_cells, path) if key in cells else np.arange(n_cells)

        keys = np.array([key for key in cells if cells[key].ndim == 1], TEXT)
        description = Description(n_cells, n_genes, notes=notes)
        annotate(description, as_text(names), keys, index, column, options, path, table="col_attrs", has_nulls=False)
    return _Loom(matrix, path, description, transpose=True)
