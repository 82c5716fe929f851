"""Sparse data costs by its non-empty columns, however large their numbers are."""

import json
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import slores_ooc as so
from tests.processes import finish, start
from tests.samples import make, write_libsvm

WIDTH = 2_000_000_000
NARROW, LABELS = make(90, 40, kind="sparse", strength=2)
PLACES = np.append(np.sort(np.random.default_rng(0).choice(WIDTH - 1, 39, replace=False)), WIDTH - 1)
FIT = {"n_lambdas": 6, "min_ratio": 0.1, "tol": 1e-10, "cv": np.arange(90) % 3}


def hashed(path, rows=slice(None)):
    X = NARROW.tocsr()[rows]
    return write_libsvm(path, sp.csr_matrix((X.data, PLACES[X.indices], X.indptr), (X.shape[0], WIDTH)), LABELS[rows])


def check_same(wide, narrow):
    assert wide.converged.all() and wide.coef.shape[1] == WIDTH
    assert wide.coef.indices.tolist() == PLACES[narrow.coef.indices].tolist()
    np.testing.assert_allclose(wide.coef.data, narrow.coef.data, atol=1e-4)
    np.testing.assert_allclose(wide.cv.scores, narrow.cv.scores, atol=1e-4)


@pytest.mark.parametrize("standardize", [False, True])
def test_a_hashed_file_gives_the_model_of_its_columns(tmp_path, standardize):
    source, narrow = hashed(tmp_path / "x.svm"), so.fit_path(NARROW, LABELS, standardize=standardize, **FIT)
    store = so.ingest(source, tmp_path / "x.zarr", memory="100MB")
    wide = so.fit_path(store, standardize=standardize, memory="100MB", checkpoint=tmp_path / "checkpoint", **FIT)
    check_same(wide, narrow)
    check_same(so.fit_path(store, standardize=standardize, memory="100MB", warm_start=wide, **FIT), narrow)
    wide.save(tmp_path / "model")
    for data in (source, store):
        found = so.load_model(tmp_path / "model").predict_proba(data, "all")
        np.testing.assert_allclose(found, narrow.predict_proba(NARROW, "all"), atol=1e-4)


def test_appending_compacting_and_screening(tmp_path):
    so.ingest(hashed(tmp_path / "a.svm", slice(50)), tmp_path / "x.zarr", memory="100MB")
    store = so.ingest(hashed(tmp_path / "b.svm", slice(50, None)), tmp_path / "x.zarr", append=True, memory="100MB")
    narrow = so.fit_path(NARROW, LABELS, **FIT)
    check_same(so.fit_path(store, memory="100MB", **FIT), narrow)
    store = so.compact(store, purge=True, memory="100MB")
    check_same(so.fit_path(store, memory="100MB", **FIT), narrow)
    kept = so.screen(NARROW, LABELS, ratios=[0.8]).kept[0]
    assert so.screen(store, ratios=[0.8], memory="100MB").kept[0].tolist() == PLACES[kept].tolist()
    tracemalloc.start()
    assert so.verify(store) and so.fit_path(store, **FIT).top_features(1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


@pytest.mark.slow
def test_the_commands_stay_small(tmp_path):
    source, model, record = hashed(tmp_path / "x.svm"), tmp_path / "model", tmp_path / "record.json"
    finish(
        start("slores_ooc", "fit", source, "--n-lambdas", 5, "--memory", "400MB", "--out", model, "--record", record)
    )
    assert json.loads(record.read_text())["peak_memory_bytes"] < 400e6
    finish(start("slores_ooc", "predict", model, source, "--memory", "400MB", "--out", tmp_path / "scores.csv"))
    finish(start("slores_ooc", "report", model, "--out", tmp_path / "report.html"))
    assert len((tmp_path / "scores.csv").read_text().splitlines()) == 91


def test_many_features_make_few_files_and_float32_stays(tmp_path):
    rng, shape = np.random.default_rng(0), (1000, 2**24)
    where = rng.integers(shape[0], size=150_000), rng.integers(shape[1], size=150_000)
    X = sp.csr_matrix((rng.random(150_000, np.float32), where), shape)
    store = so.ingest(X, tmp_path / "x.zarr", np.arange(1000) % 2)
    files = [path for path in (tmp_path / "x.zarr").rglob("*") if path.is_file()]
    assert len(files) < 100 and sum(path.stat().st_size for path in files) < 10e6
    kinds = {json.loads(path.read_text())["data_type"] for path in files if path.match("values/zarr.json")}
    assert kinds == {"float32"}
    assert (store.columns(where[1][:50]) != X[:, where[1][:50]]).nnz == 0
