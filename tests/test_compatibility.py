"""Files written by a release open whole in every later one. The fixtures are never regenerated."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

import slores_ooc as so
from tests.samples import write_plink

FIXTURES = Path(__file__).parent / "fixtures"
ROW, COLUMN = np.indices((24, 6))
LABELS = np.where(np.arange(24) % 3 == 0, "case", "control")
NAMES = [f"gène {j}" for j in range(6)]
#: Each store was ingested from rows 0 to 15, and the rest were appended.
MATRICES = {
    "dense": np.where((ROW == 5) & (COLUMN == 1), np.nan, (ROW * (COLUMN + 2)) % 7 + (ROW % 3 == 0) * COLUMN / 2),
    "sparse": ((ROW * 5 + COLUMN * 3) % 12 == 0) * (1.0 + COLUMN),
}
FIT = {"ratios": [1, 0.6, 0.3], "standardize": True, "cv": np.arange(24) % 2}
#: The genotype store of format 2 has two segments, cut after row 14.
CALLS = np.where((ROW + 2 * COLUMN) % 11 == 0, np.nan, (ROW * (COLUMN + 1) + ROW // 5) % 3)
HASHED_COLUMNS = np.array([0, 5, 70_000, 2**24, 2**30, 1_999_999_999])


@pytest.fixture(params=["format1", "format2"])
def released(request):
    return FIXTURES / request.param


def hashed():
    X = sp.csr_matrix(MATRICES["sparse"])
    return sp.csr_matrix((X.data, HASHED_COLUMNS[X.indices], X.indptr), (24, HASHED_COLUMNS[-1] + 1))


def manifest_of(store):
    return json.loads((Path(store.path) / "zarr.json").read_text())["attributes"]["slores"]


def complete(name):
    return np.where(np.isnan(MATRICES[name]), np.nanmean(MATRICES[name], axis=0), MATRICES[name])


@pytest.mark.parametrize("name", MATRICES)
def test_store(released, tmp_path, name):
    store = so.open_store(shutil.copytree(released / f"{name}.zarr", tmp_path / "x"))
    assert store.layout == name and so.verify(store)
    np.testing.assert_allclose(store.columns().toarray(), complete(name))
    assert store.labels.tolist() == LABELS.tolist() and store.feature_names.tolist() == NAMES
    found = so.screen(store, ratios=[0.9])
    assert found.scans == 1 and found.lambda_max == pytest.approx(so.screen(complete(name), LABELS).lambda_max)
    with pytest.warns(so.SloresWarning, match="already"):
        so.ingest(MATRICES[name][16:], store.path, LABELS[16:], feature_names=NAMES, append=True)


def test_model(released):
    model, fresh = so.load_model(released / "model"), so.fit_path(complete("dense"), LABELS, **FIT)
    assert (
        model.classes.tolist() == ["case", "control"] and model.converged.all() and model.top_features(1)[0][0] in NAMES
    )
    np.testing.assert_allclose(model.cv.scores, fresh.cv.scores, atol=1e-3)
    expected = expit(complete("dense") @ fresh.coef.T.toarray() + fresh.intercept)
    np.testing.assert_allclose(model.predict_proba(MATRICES["dense"], "all"), expected, atol=1e-3)


def test_pickled_model(released):
    pickled, saved = pickle.loads((released / "model.pickle").read_bytes()), so.load_model(released / "model")
    assert pickled.predict_proba(MATRICES["dense"]).tolist() == saved.predict_proba(MATRICES["dense"]).tolist()


def test_checkpoint(released, tmp_path):
    shutil.copy(released / "checkpoint", tmp_path)
    resumed = so.fit_path(released / "dense.zarr", checkpoint=tmp_path / "checkpoint", **FIT)
    assert resumed.record["resumed"] == 2 and resumed.converged.sum() == 3


@pytest.mark.parametrize("name", MATRICES)
def test_compact_converts_to_the_newest_format(released, tmp_path, name):
    old = so.open_store(shutil.copytree(released / f"{name}.zarr", tmp_path / "x"))
    store = so.compact(old, purge=True)
    assert manifest_of(store)["format"] == 3 and store.fingerprint == old.fingerprint and so.verify(store)
    np.testing.assert_allclose(store.columns().toarray(), complete(name))
    assert store.labels.tolist() == LABELS.tolist() and store.feature_names.tolist() == NAMES


@pytest.mark.parametrize("compacted", [False, True])
def test_genotypes_take_packed_rows_and_compact_to_two_bits(released, tmp_path, compacted):
    store = so.open_store(shutil.copytree(released / "genotypes.zarr", tmp_path / "x"))
    if compacted:
        store = so.compact(store)
        assert [segment["packed"] for segment in manifest_of(store)["segments"]] == [True]
    is_case = 1 * (LABELS == "case")
    np.testing.assert_allclose(store.columns().toarray(), np.where(np.isnan(CALLS), np.nanmean(CALLS, axis=0), CALLS))
    bed = Path(write_plink(tmp_path / "more", CALLS[::-2], is_case[::-2]))
    bed.with_suffix(".fam").write_text(bed.with_suffix(".fam").read_text().replace("s", "other"))
    grown = so.fit_path(so.ingest(bed, store.path, append=True), ratios=[0.3], tol=1e-10)
    both = np.vstack([CALLS, CALLS[::-2]]), np.append(is_case, is_case[::-2])
    expected = so.fit_path(*both, missing="mean", ratios=[0.3], tol=1e-10)
    np.testing.assert_allclose(grown.coef.toarray(), expected.coef.toarray(), atol=1e-4)


def test_a_model_of_genotypes_keeps_its_alleles(tmp_path):
    model = so.load_model(FIXTURES / "format2" / "genotypes.model")
    bed = Path(write_plink(tmp_path / "swapped", 2 - CALLS, 1 * (LABELS == "case")))
    rows = [line.split() for line in bed.with_suffix(".bim").read_text().splitlines()]
    bed.with_suffix(".bim").write_text("".join(" ".join([*row[:4], row[5], row[4]]) + "\n" for row in rows))
    filled = np.where(np.isnan(CALLS), np.nanmean(CALLS, axis=0), CALLS)
    assert model.coef.nnz > 0
    np.testing.assert_allclose(model.predict_proba(bed, "all"), expit(filled @ model.coef.T + model.intercept))


def test_hashed_store_of_format_2():
    store = so.open_store(FIXTURES / "format2" / "hashed.zarr")
    assert so.verify(store) and store.shape == hashed().shape
    np.testing.assert_array_equal(store.columns(HASHED_COLUMNS).toarray(), MATRICES["sparse"])


def test_multinomial_model_with_groups():
    model, X = so.load_model(FIXTURES / "format2" / "multinomial.model"), complete("dense")
    fresh = so.fit_path(
        X, np.arange(24) % 3, [0.3], multi_class="multinomial", feature_groups=list("aabbcc"), tol=1e-12
    )
    np.testing.assert_allclose(model.predict_proba(X), fresh.predict_proba(X), atol=1e-5)
    assert model.multinomial and model.features.groups.tolist() == fresh.features.groups.tolist() != []
