"""Loom files: a matrix of genes x cells in HDF5, with attributes for both."""

import html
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
from slores_ooc.schema.names import TEXT, as_text

#: By loom's convention, and as anndata writes them.
_CELL_IDS = ("CellID", "obs_names", "cell_id")
_GENE_NAMES = ("Gene", "var_names", "gene_names", "Accession")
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


def open_file(path: str, options: ReadOptions) -> Source:
    options.refuse(path, "loom", "drop", "orientation")
    with guarded(path, "loom"):
        file = open_hdf5(path)
        layer = chosen_layer(["X", *file.get("layers", ())], options, path)
        matrix, genes, cells = (
            file["matrix" if layer == "X" else f"layers/{layer}"],
            file["row_attrs"],
            file["col_attrs"],
        )
        n_genes, n_cells = arrays.checked_shape(matrix.shape, path)
        gene_key = next((key for key in _GENE_NAMES if key in genes), None)
        names = np.arange(n_genes) if gene_key is None else _attribute(genes, gene_key, n_genes, path)
        index = next((key for key in _CELL_IDS if key in cells), _CELL_IDS[0])

        def column(key: str) -> np.ndarray:
            return _attribute(cells, key, n_cells, path) if key in cells else np.arange(n_cells)

        keys = np.array([key for key in cells if cells[key].ndim == 1], TEXT)
        description = Description(n_cells, n_genes)
        annotate(description, as_text(names), keys, index, column, options, path, table="col_attrs")
    return _Loom(matrix, path, description, transpose=True)
