"""Columns that the first gather has no reason to fetch, so that only a correct scan finds them."""

import numpy as np
import pytest

import slores_ooc as so
from slores_ooc.pipeline.coverage import Coverage
from tests.samples import make
from tests.truth import Truth

HIDDEN = 1500


def with_suppressor(n_classes=2):
    """Column 0 tells the last class but for a noise, which column HIDDEN holds. On its own, that tells nothing."""
    rng = np.random.default_rng(0)
    y = np.arange(300) % n_classes
    X = 0.3 * rng.normal(size=(300, 2000))
    noise = rng.normal(size=300)
    for label in range(n_classes):
        noise[y == label] -= noise[y == label].mean()
    X[:, 0], X[:, HIDDEN] = 2.0 * (y == n_classes - 1) + noise, noise
    return X, y


def test_the_scan_applies_penalty_factors(tmp_path):
    X, y = with_suppressor()
    factors = np.ones(2000)
    X[:, HIDDEN] /= 1000
    factors[HIDDEN] /= 1000
    fitted = so.fit_path(so.ingest(X, tmp_path / "x", y), lambdas=[0.08], penalty_factor=factors, memory="1MB")
    assert fitted.record["rounds"] > 1 and fitted.coef[0, HIDDEN] < 0


@pytest.mark.parametrize("n_classes", [3, 5])
def test_the_scan_checks_every_class(tmp_path, n_classes):
    X, y = with_suppressor(n_classes)
    store = so.ingest(X, tmp_path / "x", y)
    fitted, expected = (so.fit_path(store, lambdas=[0.08], memory=memory, screening=False) for memory in ("1MB", None))
    assert fitted.record["rounds"] > 1 and expected.coef[-1][0, HIDDEN] < 0
    for own, right in zip(fitted.coef, expected.coef, strict=True):
        np.testing.assert_allclose(own.toarray(), right.toarray(), atol=1e-2)


def held_out_deviance(X, y, train, test, **options):
    fitted = so.fit_path(X[train], y[train], **options)
    assert fitted.coef[0, HIDDEN] != 0
    return 2 * np.logaddexp(0, (1 - 2 * y[test]) * fitted.decision_function(X[test], 0)).mean()


@pytest.mark.parametrize("memory", [None, "1MB"])
def test_a_column_that_screening_discards_on_all_rows_may_serve_a_fold(tmp_path, memory):
    X, y = with_suppressor()
    train, test = np.arange(150), np.arange(150, 300)
    X[:, HIDDEN] = np.where(np.arange(300) < 150, 1, -1) * 2 * (y - 0.5)
    store, options = so.ingest(X, tmp_path / "x", y), {"lambdas": [0.4], "tol": 1e-10}
    assert HIDDEN not in so.screen(store, lambdas=[0.4], rule="gap").kept[0]
    fitted = so.fit_path(store, cv=[(train, test)], memory=memory, **options)
    assert fitted.cv.mean("deviance")[0] == pytest.approx(held_out_deviance(X, y, train, test, **options), rel=1e-4)


def test_a_fold_standardises_for_itself_in_the_scan(tmp_path):
    """An outlier, which the fold holds out, makes the column look useless on all rows."""
    X, y = with_suppressor()
    train, test = np.arange(2, 300), np.arange(2)
    X[:, HIDDEN] = y + 0.1 * X[:, 1]
    X[test, HIDDEN] = 1e4
    options = {"lambdas": [0.3], "tol": 1e-10, "standardize": True}
    fitted = so.fit_path(so.ingest(X, tmp_path / "x", y), cv=[(train, test)], memory="1MB", **options)
    assert fitted.cv.mean("deviance")[0] == pytest.approx(held_out_deviance(X, y, train, test, **options), rel=1e-3)


def test_no_column_is_left_more_slack_than_it_has(monkeypatch, tmp_path):
    """A column that a scan passes over must have its slack referred to that scan's dual points."""
    X, y = make(400, 3000)
    truth, extend, scan, spared = Truth(X, y, True), Coverage.extend, Coverage._scan, []

    def counted(coverage, undecided):
        spared.append(np.count_nonzero(~coverage._scanner.whole_ranges(undecided) & (coverage._ledger.slack > 0)))
        scan(coverage, undecided)

    def checked(coverage, *given):
        covered = extend(coverage, *given)
        probe, ledger = coverage._probes[0], coverage._ledger
        shares = np.abs((truth.centred / truth.deviation).T @ probe.basis.vectors @ probe.coef).max(axis=1)
        assert (ledger.slack <= 1 - shares + 1e-9)[ledger.priority >= 0].all()
        return covered

    monkeypatch.setattr(Coverage, "extend", checked)
    monkeypatch.setattr(Coverage, "_scan", counted)
    store = so.ingest(X, tmp_path / "x", y, chunk_size=30_000)
    assert so.fit_path(store, n_lambdas=12, min_ratio=0.13, standardize=True, memory="1500kB").converged.sum() == 12
    assert max(spared) > 100
