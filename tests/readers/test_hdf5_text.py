"""Names and attributes in HDF5 as writers in other languages store them."""

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from slores_ooc.readers import read_sample_columns
from tests.readers.helpers import read

VALUES = np.arange(6.0).reshape(3, 2)
CELLS = ["c1", "c2", "cé"]
GENES = ["CD4", "LYZ"]


def fixed(text, padding):
    return np.char.encode(np.array(text, str)).astype("S" + padding)


@pytest.mark.parametrize("matrix", [VALUES, sp.csr_matrix(VALUES), sp.csc_matrix(VALUES)])
@pytest.mark.parametrize(("shape", "padding"), [((), ""), ((1,), "40")])
def test_text_of_fixed_length(tmp_path, matrix, shape, padding):
    path = tmp_path / "a.h5ad"
    obs = pd.DataFrame({"état": pd.Categorical(list("uvu"))}, CELLS)
    anndata.AnnData(matrix, obs, pd.DataFrame(index=GENES)).write_h5ad(path)
    with h5py.File(path, "r+") as file:
        for name in ("obs/_index", "var/_index", "obs/état/categories"):
            text = file.pop(name).asstr()[:]
            file[name] = fixed(text, padding)
        for node in (file[name] for name in ("X", "obs", "var", "obs/état")):
            for key, value in node.attrs.items():
                if isinstance(value, str):
                    node.attrs[key] = fixed(value, padding).reshape(shape)
        file["obs"].attrs["column-order"] = fixed("état", padding).reshape(shape)
    found, description = read(path, label="état")
    assert np.array_equal(found, VALUES) and description.labels.tolist() == list("uvu")
    assert description.sample_ids.tolist() == CELLS and description.feature_names.tolist() == GENES
    assert read_sample_columns(path, None, 3, columns=["état"])[0].words().tolist() == list("uvu")


def loom(path, genes, cells):
    with h5py.File(path, "w") as file:
        file["matrix"] = VALUES.T
        for group, attributes in {"row_attrs": genes, "col_attrs": cells}.items():
            for key, values in attributes.items():
                file[f"{group}/{key}"] = values
    return path


@pytest.mark.parametrize(("genes", "cells"), [("rownames", "colnames"), ("GeneName", "Barcode"), ("orf", "cell_names")])
def test_loom_names_under_other_keys(tmp_path, genes, cells):
    path = loom(tmp_path / "a.loom", {"biotype": ["coding"] * 2, genes: GENES}, {cells: CELLS, "batch": list("abc")})
    description = read(path)[1]
    assert description.feature_names.tolist() == GENES and description.sample_ids.tolist() == CELLS


def test_loom_without_names_says_so(tmp_path):
    description = read(loom(tmp_path / "a.loom", {"mean": [1.5, 2.5]}, {"CellID": CELLS}))[1]
    assert description.feature_names is None and "by position" in description.notes[0]
