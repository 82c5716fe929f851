"""Runs of cells whose genes differ, or that have antibodies beside them."""

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

import slores_ooc as so

pytestmark = pytest.mark.filterwarnings("error::slores_ooc.SloresWarning")

RATES = np.random.default_rng(0).lognormal(0, 1.5, 400) * (np.arange(400) < 250)
RATES[:6] = 5
SYMBOLS = ["CD4", "TBCE", *(f"GENE{at}" for at in range(2, 399)), "TBCE"]
Y = np.arange(200) % 2
NORMALISED = {"normalize": "log1p-cp10k", "standardize": True, "ratios": [0.1]}


def counts(seed):
    rng = np.random.default_rng(seed)
    return rng.poisson((RATES + 0.002) * (1 + 3 * np.outer(Y, np.arange(400) < 6)) * rng.uniform(0.5, 2, (200, 1)))


def write_run(location, values, antibodies=()):
    matrix = sp.csr_matrix(np.hstack([values, np.random.default_rng(0).poisson(500, (len(values), len(antibodies)))]))
    features = {
        "id": [*(f"ENSG{at}" for at in range(400)), *antibodies],
        "name": [*SYMBOLS, *antibodies],
        "feature_type": ["Gene Expression"] * 400 + ["Antibody Capture"] * len(antibodies),
    }
    barcodes = [f"{location.stem}{at}" for at in range(len(values))]
    if location.suffix != ".h5":
        location.mkdir()
        scipy.io.mmwrite(location / "matrix.mtx", matrix.T)
        pd.DataFrame(features).to_csv(location / "features.tsv", sep="\t", header=False, index=False)
        (location / "barcodes.tsv").write_text("\n".join([*barcodes, ""]))
        return location
    with h5py.File(location, "w") as file:
        parts = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr, "shape": matrix.shape[::-1]}
        parts |= {f"features/{key}": np.array(words, "S") for key, words in features.items()}
        for key, part in {**parts, "barcodes": np.array(barcodes, "S")}.items():
            file[f"matrix/{key}"] = part
    return location


def as_scanpy(values):
    return anndata.AnnData(sp.csr_matrix(values), var=pd.DataFrame(index=[*SYMBOLS[:-1], "TBCE-1"]))


@pytest.mark.parametrize("name", ["cite.h5", "cite"])
def test_antibodies_in_the_totals_are_reported_and_can_be_left_out(tmp_path, name):
    path = so.fit_path(write_run(tmp_path / "genes.h5", counts(0)), Y, **NORMALISED)
    cite = write_run(tmp_path / name, counts(1), ["CD4", "IgG"])
    with pytest.warns(so.SloresWarning) as caught:
        path.predict(cite)
    assert any("feature_type" in str(one.message) for one in caught)
    expected = path.decision_function(as_scanpy(counts(1)))
    np.testing.assert_allclose(path.decision_function(cite, feature_type="gene expression"), expected)
    with pytest.warns(so.SloresWarning, match="take in .*Antibody Capture"):
        so.fit_path(cite, Y, **NORMALISED)
    remembering = so.fit_path(cite, Y, feature_type="Gene Expression", **NORMALISED)
    np.testing.assert_allclose(remembering.decision_function(cite), remembering.decision_function(as_scanpy(counts(1))))


def test_totals_over_fewer_genes_are_reported_unless_those_had_no_counts(tmp_path):
    store = so.ingest(as_scanpy(counts(0)), tmp_path / "x", Y, normalize="log1p-cp10k")
    path = so.fit_path(store, standardize=True, ratios=[0.5])
    new = as_scanpy(counts(1))
    assert path.evaluate(new[:, :250].copy(), Y)["findings"] == []
    share = counts(0)[:, 60:].sum() / counts(0).sum()
    with pytest.warns(so.SloresWarning) as caught:
        path.predict(new[:, :60].copy())
        so.ingest(new[:, :60].copy(), tmp_path / "x", Y, append="rows", id_suffix="b")
    found = [str(one.message).partition("had about ")[2][:2] for one in caught if "had about" in str(one.message)]
    assert list(map(int, found)) == pytest.approx([100 * share] * 2, abs=3)


@pytest.mark.parametrize("fitted_on", ["scanpy", "genes", "cite"])
def test_genes_are_found_under_the_names_of_scanpy_and_beside_their_antibodies(tmp_path, fitted_on):
    values = counts(0)
    values[:, -1] = values[:, 2]
    values[:, 2] = 0
    forms = {
        "scanpy": as_scanpy(values),
        "genes": write_run(tmp_path / "genes.h5", values),
        "cite": write_run(tmp_path / "cite.h5", values, ["CD4"]),
    }
    so.fit_path(forms[fitted_on], Y, extract=[0, 1, 399], ratios=[0.01]).save(tmp_path / "model")
    path = so.load_model(tmp_path / "model")
    expected = values[:, [0, 1, 399]] @ path.coef.data + path.intercept[0]
    for data in forms.values():
        np.testing.assert_allclose(path.decision_function(data, 0), expected)
