import errno
import os
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import slores_ooc as so
from slores_ooc.files import Folder
from slores_ooc.store.lock import writing
from tests.processes import finish, start
from tests.samples import make, write_libsvm, write_plink
from tests.truth import Truth, dense


def tree(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("form", ["C", "F", "libsvm"])
def test_sources_larger_than_the_budget_are_transposed_within_it(tmp_path, form):
    X, y = make(1500, 4000, kind="sparse") if form == "libsvm" else make(800, 1000)
    if form == "libsvm":
        source, labels = write_libsvm(tmp_path / "x.svm", X, y), None
    else:
        source, labels = tmp_path / "x.npy", y
        np.save(source, np.asarray(X, order=form))
    roomy = so.ingest(source, tmp_path / "roomy", labels)
    tracemalloc.start()
    store = so.ingest(source, tmp_path / "tight", labels, memory="3MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e6 and store.fingerprint == roomy.fingerprint
    np.testing.assert_array_equal(store.columns().toarray(), dense(X))
    assert sorted(os.listdir(tmp_path / "tight")) == ["segments", "zarr.json"]


def test_repeated_coordinates_add_up_without_overflow(tmp_path):
    X = sp.coo_matrix(([100.0, 100.0, 1.0], ([0, 0, 1], [0, 0, 1])), shape=(40, 2))
    assert so.ingest(X, tmp_path / "x", np.arange(40) % 2).columns()[0, 0] == 200


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "missing"), (-np.inf, "infinite")])
def test_bad_values_are_placed_and_leave_nothing_behind(tmp_path, form, value, word):
    X, y = make()
    X[11, 37] = value
    with pytest.raises(ValueError, match=f"row 11, column 37 \\(feature 'g37'\\).*{word}"):
        so.ingest(form(X), tmp_path / "x", y, feature_names=[f"g{j}" for j in range(40)], chunk_size=3000)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(("labels", "message"), [(np.ones(80), "two classes"), ([0, 1], "2 labels.*80 samples")])
def test_bad_labels(tmp_path, labels, message):
    with pytest.raises(ValueError, match=message):
        so.ingest(make()[0], tmp_path / "x", labels)


def test_nothing_is_replaced_unasked_or_by_a_failure(tmp_path):
    X, y = make()
    so.ingest(X, tmp_path / "x", y)
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "thesis.txt").write_text("years of work")
    before = tree(tmp_path)
    with pytest.raises(OSError, match="overwrite=True"):
        so.ingest(X, tmp_path / "x", y)
    with pytest.raises(ValueError, match="NaN"):
        so.ingest(X * np.nan, tmp_path / "x", y, overwrite=True)
    for target in ("other", "other/thesis.txt"):
        with pytest.raises(OSError, match="another path"):
            so.ingest(X, tmp_path / target, y, overwrite=True)
    assert tree(tmp_path) == before
    assert so.ingest(X[:, :3], tmp_path / "x", y, overwrite=True).shape == (80, 3)
    assert len(list((tmp_path / "x").glob("segments/*/values"))) == 1


def test_a_full_disk_is_a_clear_error(tmp_path, monkeypatch):
    def full(descriptor):
        calls.append(descriptor)
        if len(calls) > 5:
            raise OSError(errno.ENOSPC, "No space left on device")

    calls = []
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(so.SloresError, match="disk is full"):
        so.ingest(make()[0], tmp_path / "x", make()[1], chunk_size=2000)
    assert not os.listdir(tmp_path)


def test_a_second_writer_is_refused(tmp_path):
    source = write_libsvm(tmp_path / "x.svm", *make())
    with writing(Folder(tmp_path / "x")):
        assert "another process" in finish(start("slores_ooc", "ingest", source, tmp_path / "x"), 2)[1]
    assert so.ingest(source, tmp_path / "x").shape == (80, 40)


@pytest.mark.parametrize("policy", ["mean", "zero"])
@pytest.mark.parametrize("form", ["plink", "float32", "sparse", "memory"])
def test_missing_values_are_filled_and_the_fill_travels_with_the_model(tmp_path, form, policy):
    X, y = make(90, 30, kind="sparse" if form == "sparse" else "genotype")
    X = dense(X)
    X[np.random.default_rng(0).random(X.shape) < 0.03] = np.nan
    complete = np.where(np.isnan(X), np.nanmean(X[:70], axis=0) * (policy == "mean"), X)

    def source(rows, name):
        if form == "plink":
            return write_plink(tmp_path / name, X[rows], y[rows])
        return sp.csr_matrix(X[rows]) if form == "sparse" else X[rows].astype(np.float32)

    train = source(slice(70), "train")
    data = train if form == "memory" else so.ingest(train, tmp_path / "x", y[:70], missing=policy)
    assert form != "plink" or data.dtype == np.int8
    so.fit_path(data, y[:70], ratios=[0.1], standardize=True, missing=policy).save(tmp_path / "model")
    model = so.load_model(tmp_path / "model")
    Truth(complete[:70], y[:70], True).check(model)
    expected = complete[70:] @ model.coef.toarray()[0] + model.intercept[0]
    np.testing.assert_allclose(model.decision_function(source(slice(70, None), "test"), 0), expected, atol=1e-12)


def test_other_labels_are_joined_to_a_store_by_id(tmp_path):
    X, y = make()
    ids = np.array([f"s{i}" for i in range(80)])
    store = so.ingest(X, tmp_path / "x", sample_ids=ids)
    with pytest.warns(so.SloresWarning, match="left out 20 of 80"):
        fitted = so.fit_path(store, pd.Series(y, ids)[:60][::-1], ratios=[0.3], standardize=True)
    Truth(X[:60], y[:60], True).check(fitted)
