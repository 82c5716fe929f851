import re
import tempfile
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import slores_ooc as so
from slores_ooc.memory import parse_size
from slores_ooc.pipeline.gatherer import Gatherer
from tests.samples import make
from tests.truth import Truth, plain_gap

GRID = {"n_lambdas": 25, "min_ratio": 0.1, "standardize": True}


@pytest.mark.parametrize(("kind", "memory"), [("gaussian", "700kB"), ("genotype", "420kB"), ("sparse", "500kB")])
def test_a_tiny_budget_takes_rounds_and_evictions_to_the_same_objectives(tmp_path, kind, memory):
    X, y = make(200, 3000, kind=kind)
    fitted = so.fit_path(so.ingest(X, tmp_path / "x", y, chunk_size=30_000), memory=memory, **GRID)
    assert fitted.record["rounds"] > 2 and fitted.record["evictions"] > 0
    assert fitted.converged.sum() == 25
    free, truth = so.fit_path(X, y, **GRID), Truth(X, y, True)
    for index, lam in enumerate(fitted.lambdas):
        assert truth.value_of(fitted, index) == pytest.approx(truth.value_of(free, index), abs=1e-6 * truth.null)
        assert plain_gap(truth.X, y, fitted.coef[index].toarray()[0], fitted.intercept[index], lam, truth.f) < 2e-6


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    X, y = make(1000, 20_000, kind="genotype")
    return so.ingest(X.astype(np.float32), tmp_path_factory.mktemp("wide") / "x", y, chunk_size="1MB")


def test_a_path_takes_about_three_reads_and_five_folds_little_more(wide):
    options = {"min_ratio": 0.2, "standardize": True, "memory": "40MB"}
    single, folded = so.fit_path(wide, **options), so.fit_path(wide, cv=5, **options)
    assert single.converged.sum() == folded.converged.sum() == 100
    assert wide.nbytes < single.bytes_read < 3 * wide.nbytes
    assert folded.bytes_read < 1.5 * single.bytes_read


def test_allocations_stay_within_the_budget(wide):
    calls = [
        lambda: so.fit_path(wide, min_ratio=0.2, standardize=True, memory="12MB"),
        lambda: so.screen(wide, ratios=np.linspace(0.9, 0.1, 500), standardize=True, memory="12MB"),
    ]
    for call in calls:
        call()  # compiling is not data
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 12e6


def test_no_column_is_gathered_before_a_likelier_one(tmp_path, monkeypatch):
    refill, passed_over = Gatherer.refill, []

    def watched(gatherer, pinned, room):
        before, outcome, priority = (
            gatherer.shelf.columns.copy(),
            refill(gatherer, pinned, room),
            gatherer._ledger.priority,
        )
        fetched = np.setdiff1d(gatherer.shelf.columns, np.union1d(before, pinned))
        passed_over.append(
            np.delete(priority, gatherer.shelf.columns).max(initial=0) > priority[fetched].min(initial=np.inf)
        )
        return outcome

    monkeypatch.setattr(Gatherer, "refill", watched)
    monkeypatch.setattr("slores_ooc.pipeline.gatherer._LEAST_GATHER", 0)
    X, y = make(500, 2000)
    so.fit_path(so.ingest(X, tmp_path / "x", y, chunk_size="100kB"), ratios=[0.5, 0.05], memory="12MB")
    assert len(passed_over) > 1 and not any(passed_over)


def test_columns_that_safe_rules_decide_are_not_read(tmp_path):
    X, y = make(500, 4000)
    X[:, 50:] /= 100
    store = so.ingest(X, tmp_path / "x", y, chunk_size="200kB")
    fitted = so.fit_path(store, min_ratio=0.2, memory="6MB")
    assert fitted.kept[-1] <= 50 and fitted.scans == 0 and fitted.bytes_read < 0.05 * store.nbytes
    assert plain_gap(X, y, fitted.coef[-1].toarray()[0], fitted.intercept[-1], fitted.lambdas[-1]) < 2e-6


def test_a_model_that_outgrows_the_budget_keeps_its_start_and_names_a_budget(tmp_path):
    X, y = make(400, 2000)
    store, options = so.ingest(X, tmp_path / "x", y, chunk_size="100kB"), {"n_lambdas": 20, "standardize": True}
    with pytest.warns(so.SloresWarning, match="does not fit"):
        short = so.fit_path(store, memory="500kB", checkpoint=tmp_path / "saved", **options)
    assert 3 < len(short.lambdas) < 20 and short.converged.all()
    Truth(X, y, True).check(short, [3])
    enough = re.search(r'memory="(\S+)"', short.stopped)[1]
    whole = so.fit_path(store, memory=enough, checkpoint=tmp_path / "saved", **options)
    assert whole.converged.sum() == 20 and whole.record["resumed"] == len(short.lambdas)
    assert (whole.coef[: len(short.lambdas)] != short.coef).nnz == 0 and not (tmp_path / "saved").exists()


@pytest.mark.parametrize("memory", [None, "600kB"])
def test_max_features_ends_the_path_at_the_first_larger_model(tmp_path, memory):
    X, y = make(100, 2000)
    whole = so.fit_path(X, y, **GRID)
    with pytest.warns(so.SloresWarning, match="max_features=12"):
        short = so.fit_path(so.ingest(X, tmp_path / "x", y), max_features=12, memory=memory, **GRID)
    assert len(short.lambdas) == np.argmax(whole.n_nonzero > 12) and short.converged.all()


@pytest.mark.filterwarnings("ignore::slores_ooc.SloresWarning")
def test_too_small_a_budget_is_refused_with_a_minimum_that_is_accepted(tmp_path):
    X, y = make(300, 100)
    with pytest.raises(so.SloresError, match="minimum is") as caught:
        so.fit_path(X, y, memory="10kB")
    least = re.search(r"minimum is (\S+)\.", str(caught.value))[1]
    assert len(so.fit_path(X, y, memory=least).lambdas) > 1
    with pytest.raises(so.SloresError, match="minimum is"):
        so.fit_path(X, y, memory=int(0.9 * parse_size(least)))


@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_matrix, sp.coo_matrix])
@pytest.mark.parametrize("memory", [None, "500kB"])
def test_a_matrix_in_memory_is_neither_written_nor_changed(monkeypatch, form, memory):
    monkeypatch.setattr(tempfile, "mkdtemp", None)
    X, y = make(60, 1500)
    data = form(X)
    Truth(X, y).check(so.fit_path(data, y, ratios=[0.4], memory=memory))
    np.testing.assert_array_equal(data.toarray() if sp.issparse(data) else data, make(60, 1500)[0])
