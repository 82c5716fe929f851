import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import slores_ooc as so
from slores_ooc.store import transaction
from tests.intake.test_ingest import tree
from tests.samples import make, write_libsvm, write_plink
from tests.store.test_store import read_with_plain_zarr
from tests.truth import Truth, dense


def assert_same(store, X, y):
    np.testing.assert_allclose(store.columns().toarray(), dense(X), rtol=1e-15)
    assert store.labels.tolist() == list(y) and so.verify(store)
    for standardize in (False, True):
        found, whole = (so.screen(*data, ratios=[0.9, 0.7], standardize=standardize) for data in ((store,), (X, y)))
        assert found.scans == 1 and found.n_kept.tolist() == whole.n_kept.tolist()
        assert found.lambda_max == pytest.approx(whole.lambda_max, rel=1e-12)
    Truth(X, y, True).check(so.fit_path(store, ratios=[0.5], standardize=True, memory="230kB"))


def test_rows_with_new_features_equal_one_ingest_and_survive_compaction(tmp_path):
    X, y = make(120, 900, kind="sparse")
    X = X.toarray()
    X[:60, 500:], X[100:, 700:], X[70, -1], X[110, 3], y[100:] = 0, 0, 1, 0.1, 1
    for number, rows in enumerate((slice(60), slice(60, 100), slice(100, 120))):
        source = write_libsvm(tmp_path / f"{number}.svm", X[rows], y[rows])
        old = store = so.ingest(source, tmp_path / "x", append=True, chunk_size=3000)
    assert_same(store, X, y)
    np.testing.assert_array_equal(read_with_plain_zarr(tmp_path / "x"), X)
    compacted = so.compact(tmp_path / "x")
    assert compacted.fingerprint == old.fingerprint
    assert_same(compacted, X, y)
    assert so.verify(old)  # a reader of the old version goes on undisturbed
    so.compact(tmp_path / "x", purge=True)
    assert len(list((tmp_path / "x").glob("segments/*/tiles"))) == 1
    with pytest.warns(so.SloresWarning, match="already"):
        assert so.ingest(tmp_path / "1.svm", tmp_path / "x", append=True).shape == (120, 900)


def test_retired_segments_go_after_their_time(tmp_path, monkeypatch):
    X, y = make()
    for rows in (slice(30), slice(30, 60)):
        so.ingest(X[rows], tmp_path / "x", y[rows], append=True)
    so.compact(tmp_path / "x")
    monkeypatch.setattr(transaction, "RETIREMENT_SECONDS", 0)
    so.ingest(X[60:], tmp_path / "x", y[60:], append=True)
    assert len(list((tmp_path / "x").glob("segments/*/values"))) == 2


def frame_of(X, y=None):
    frame = pd.DataFrame(X, index=[f"s{i}" for i in range(len(X))]).add_prefix("g")
    return frame if y is None else frame.assign(label=y)


def test_rows_and_columns_are_matched_by_name_and_id(tmp_path):
    X, y = make(90, 400)
    X[:, :300] += 1e5
    frame, location = frame_of(X, y), tmp_path / "x"
    so.ingest(frame.iloc[:50, [*range(300), -1]], location, label="label", chunk_size=20_000)
    before = so.open_store(location)
    so.ingest(frame.iloc[49::-1, 300:400], location, append=True)
    store = so.ingest(frame.iloc[50:, ::-1], location, label="label", append=True)
    assert store.feature_names.tolist() == list(frame)[:-1] and store.sample_ids.tolist() == list(frame.index)
    assert_same(store, X, y)
    assert before.shape == (50, 300) and (before.columns().toarray() == X[:50, :300]).all()


def test_appended_genotypes_are_filled_with_the_mean_of_all(tmp_path):
    X, y = make(100, 300, kind="genotype")
    X = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    X[:60, 5] = np.nan
    for rows in (slice(60), slice(60, 100)):
        source = write_plink(tmp_path / "part", X[rows], y[rows])
        store = so.ingest(source, tmp_path / "x", y[rows], sample_ids=np.arange(100)[rows], append=True)
    complete = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    assert_same(store, complete, y)
    assert so.compact(store).dtype == np.int8
    assert_same(so.open_store(tmp_path / "x"), complete, y)


def test_an_append_costs_what_it_brings(tmp_path):
    X = sp.random(2010, 100_000, 0.001, "csr", random_state=np.random.default_rng(0))
    so.ingest(X[:2000], tmp_path / "x", np.arange(2000) % 2)
    before = tree(tmp_path)
    so.ingest(X[2000:], tmp_path / "x", np.ones(10, int), append=True)
    written = [content for path, content in tree(tmp_path).items() if before.get(path) != content]
    assert sum(map(len, written)) < 0.02 * sum(map(len, before.values()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.iloc[35:45], "in the store already: 's35'"),
        (lambda frame: frame.iloc[40:].drop(columns="g7"), "lacks the store's features 'g7'"),
        (lambda frame: frame.iloc[40:].assign(label="case"), "same coding"),
        (lambda frame: frame.iloc[40:].assign(label=-1), "same coding"),
        (lambda frame: frame.iloc[40:].reset_index(drop=True), "IDs"),
        (lambda frame: frame.iloc[40:].assign(g3=np.nan), "g3"),
    ],
)
def test_a_refused_append_changes_nothing(tmp_path, change, message):
    frame = frame_of(*make())
    so.ingest(frame.iloc[:40], tmp_path / "x", label="label")
    before = tree(tmp_path)
    with pytest.raises(ValueError, match=message):
        so.ingest(change(frame), tmp_path / "x", label="label", append=True)
    assert tree(tmp_path) == before


def test_columns_without_ids_are_not_taken_for_rows(tmp_path):
    X, y = make()
    so.ingest(X[:, :10], tmp_path / "x", y)
    with pytest.raises(ValueError, match="append"):
        so.ingest(X[:, 10:25], tmp_path / "x", y, append=True)
    so.ingest(X[:, 10:25], tmp_path / "x", append=True)
    assert_same(so.ingest(X[:, 25:], tmp_path / "x", y, append="columns"), X, y)


@pytest.mark.parametrize("way", [{"index_base": 0}, {"drop": ["0"]}], ids=["kept", "dropped"])
def test_index_0_in_a_later_file(tmp_path, way):
    X, y = make()
    X[:40, 0] = 0
    first, later = (write_libsvm(tmp_path / f"{at}.svm", X[at:][:40], y[at:][:40], base=0) for at in (0, 40))
    yesterday = so.fit_path(so.ingest(first, tmp_path / "x"), ratios=[0.2])
    with pytest.raises(ValueError, match=r"index 0 occurs.*index_base=0"):
        so.ingest(later, tmp_path / "x", append=True)
    store = so.ingest(later, tmp_path / "x", append=True, **way)
    expected = X if "index_base" in way else X[:, 1:]
    assert_same(store, expected, y)
    np.testing.assert_allclose(yesterday.decision_function(store, 0), yesterday.decision_function(X[:, 1:], 0))
    with pytest.warns(so.SloresWarning, match="use drop=0 in place"):
        yesterday.decision_function(later, 0, index_base=0)
    today, truth = so.fit_path(store, ratios=[0.2], warm_start=yesterday), so.fit_path(expected, y, ratios=[0.2])
    np.testing.assert_allclose(
        today.decision_function([first, later], 0), truth.decision_function(expected, 0), atol=0.01
    )
    assert_same(
        so.ingest(first, tmp_path / "x", append=True, allow_repeats=True), expected[np.r_[:80, :40]], y[np.r_[:80, :40]]
    )


def test_a_store_that_has_lost_its_manifest_is_not_replaced_by_the_new_rows(tmp_path):
    X, y = make()
    so.ingest(X[:40], tmp_path / "x", y[:40])
    (tmp_path / "x/zarr.json").rename(tmp_path / "copy")
    with pytest.raises(OSError, match=r"zarr\.json is missing"):
        so.ingest(X[40:], tmp_path / "x", y[40:], append=True)
    (tmp_path / "copy").rename(tmp_path / "x/zarr.json")
    assert_same(so.ingest(X[40:], tmp_path / "x", y[40:], append=True), X, y)


def test_rows_that_repeat_need_a_flag(tmp_path):
    X, y = make()
    so.ingest(X, tmp_path / "x", y)
    with pytest.warns(so.SloresWarning, match="allow_repeats=True"):
        assert so.ingest(X, tmp_path / "x", y, append=True).shape == X.shape
    assert_same(so.ingest(X, tmp_path / "x", y, append=True, allow_repeats=True), np.vstack([X, X]), np.tile(y, 2))


def test_warm_start_after_an_append_certifies_in_one_scan(tmp_path):
    X, y = make(1010, 12_000, kind="genotype", strength=0.2)
    options = {"n_lambdas": 30, "min_ratio": 0.15, "standardize": True, "memory": "6MB"}
    so.fit_path(so.ingest(X[:1000], tmp_path / "x", y[:1000]), **options).save(tmp_path / "model")
    store = so.ingest(X[1000:], tmp_path / "x", y[1000:], append=True)
    warm, cold = so.fit_path(store, warm_start=tmp_path / "model", **options), so.fit_path(store, **options)
    assert warm.scans == 1 < cold.scans and warm.converged.sum() == 30 and warm.bytes_read < cold.bytes_read
    truth = Truth(X, y, True)
    assert truth.value_of(warm, 29) == pytest.approx(truth.value_of(cold, 29), abs=1e-6)


def test_a_dropped_column_and_the_label_stay_out_of_appended_rows(tmp_path):
    X, y = make()
    frame = frame_of(X, y).assign(leak=y * 2.0)
    so.ingest(frame.iloc[:30], tmp_path / "x", label="label", drop="leak")
    so.ingest(frame.iloc[30:60], tmp_path / "x", label="label", append=True)
    assert_same(so.ingest(frame.iloc[60:], tmp_path / "x", y[60:], append=True), X, y)


def test_a_square_matrix_is_not_appended_on_a_guess(tmp_path):
    X, y = make(80, 40)
    so.ingest(X[:40].T, tmp_path / "x", y[:40], orientation="features")
    with pytest.raises(ValueError, match="orientation"):
        so.ingest(X[40:].T, tmp_path / "x", y[40:], append="rows")
    assert_same(so.ingest(X[40:].T, tmp_path / "x", y[40:], append="rows", orientation="features"), X, y)


def test_new_columns_whose_labels_contradict_the_store_are_reported(tmp_path):
    X, y = make(40, 3)
    table = pd.DataFrame(X, [f"s{i}" for i in range(40)], list("abc")).assign(y=y.astype(int))
    so.ingest(table[["a", "y"]], tmp_path / "x", label="y")
    so.ingest(table[["b", "y"]][::-1], tmp_path / "x", label="y", append="columns")
    with pytest.warns(so.SloresWarning, match="other labels"):
        store = so.ingest(table[["c"]].assign(y=1 - table.y), tmp_path / "x", label="y", append="columns")
    assert store.labels.tolist() == table.y.tolist()
