"""The methods for large data, each made to do the work itself, and judged by independent code."""

from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import slores_ooc as so
from slores_ooc.blocks import Block, by_rows
from slores_ooc.blocks.grams import SAMPLED_ROWS, sampled_grams
from slores_ooc.blocks.packed import layout
from slores_ooc.solver import path
from slores_ooc.solver.penalty import Penalty
from slores_ooc.solver.steps import choice
from slores_ooc.threads import using
from tests.campaign.as_if_large import as_if_large
from tests.samples import make, write_plink
from tests.truth import Truth, plain_gap


def outcomes(monkeypatch, owner, name, succeeded):
    """Counts the calls of a function by whether they succeeded."""
    counts, real = Counter(), getattr(owner, name)

    def counted(*arguments):
        result = real(*arguments)
        counts[bool(succeeded(result))] += 1
        return result

    monkeypatch.setattr(owner, name, counted)
    return counts


@pytest.mark.parametrize("kind", ["gaussian", "sparse", "genotype"])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.4])
def test_passes_solve_nearly_every_step(monkeypatch, tmp_path, kind, l1_ratio):
    X, y = make(400, 60, kind=kind)
    rng = np.random.default_rng(0)
    options = {"covariates": rng.normal(size=(400, 2)), "sample_weight": rng.random(400), "standardize": True}
    data = write_plink(tmp_path / "x", X, y) if kind == "genotype" else X
    counts = outcomes(monkeypatch, choice, "solve_in_passes", lambda result: result[2])
    with as_if_large():
        fitted = so.fit_path(data, y, n_lambdas=8, min_ratio=0.05, l1_ratio=l1_ratio, **options)
    assert counts[True] >= 7 and counts[True] > 5 * counts[False]
    Truth(X, y, l1_ratio=l1_ratio, **options).check(fitted, [3, 7])


@pytest.mark.parametrize("kind", ["gaussian", "sparse"])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.7])
def test_the_narrow_kernel_solves_nearly_every_lambda(monkeypatch, kind, l1_ratio):
    X, y = make(120, 100, kind=kind)
    rng = np.random.default_rng(0)
    options = {"offset": rng.normal(0, 0.3, 120), "sample_weight": rng.random(120), "l1_ratio": l1_ratio}
    counts = outcomes(monkeypatch, path, "solve_narrow", lambda result: result[0] >= 0)
    with as_if_large():
        fitted = so.fit_path(X, y, n_lambdas=50, min_ratio=0.1, **options)
    assert counts[True] >= 40
    Truth(X, y, **options).check(fitted, [10, 49])


def test_a_tall_linked_cohort_with_missing_calls(tmp_path):
    X, y = make(9000, 40, kind="genotype", strength=0.5)
    rng = np.random.default_rng(1)
    X = np.repeat(X, 4, axis=1).astype(float)
    X = np.where(rng.random(X.shape) < 0.03, rng.integers(3, size=X.shape), X)
    X[rng.random(X.shape) < 0.01] = np.nan
    bed, filled = write_plink(tmp_path / "x", X, y), np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    one, two = (so.fit_path(bed, n_lambdas=12, min_ratio=0.01, tol=1e-9, cv=2, threads=n) for n in (1, 2))
    assert one.converged.all() and two.converged.all() and two.n_nonzero[-1] > 40
    assert plain_gap(filled, y, two.coef[-1].toarray().ravel(), two.intercept[-1], two.lambdas[-1]) < 1e-4
    np.testing.assert_allclose(one.cv.scores, two.cv.scores, atol=1e-4)


def test_sampled_grams_have_exact_diagonals_and_close_correlations():
    rng, n_rows = np.random.default_rng(0), 5 * SAMPLED_ROWS + 3
    grid = np.repeat(rng.binomial(2, 0.3, (3, n_rows)), 2, axis=0)
    grid = np.where(rng.random(grid.shape) < 0.05, 0, grid).astype(np.int8)
    shift, weights = grid.mean(axis=1), rng.random(n_rows)
    found = sampled_grams(Block.packed(layout.pack(grid), n_rows), np.arange(6), np.array([0, 2, 6]), shift, weights)
    for gram, run in ((found[:4].reshape(2, 2), slice(0, 2)), (found[4:].reshape(4, 4), slice(2, 6))):
        centred = (grid - shift[:, None])[run]
        exact = (centred * weights) @ centred.T
        np.testing.assert_allclose(gram.diagonal(), exact.diagonal(), rtol=1e-9)
        np.testing.assert_allclose(gram, exact, atol=0.06 * exact.max())


@pytest.mark.parametrize("room", [4_000, np.inf])
@pytest.mark.parametrize("n_threads", [1, 3])
def test_a_copy_by_rows_gives_the_same_products(room, n_threads):
    rng = np.random.default_rng(0)
    X = sp.csc_matrix(rng.normal(size=(101, 50)) * (rng.random((101, 50)) < np.linspace(0.6, 0, 50)))
    columns, shift = np.delete(np.arange(50), 7), np.where(np.arange(50) == 2, 0.5, 0)
    shifted, coef, vector = (X.toarray() - shift)[:, columns], rng.normal(size=49), rng.random(101)
    with as_if_large(), using(n_threads):
        copy = by_rows.RowCopy(Block.of(X))
        assert 0 < copy.allow(room) <= room
        np.testing.assert_allclose(copy.combine(columns, shift, coef), shifted @ coef, atol=1e-12)
        np.testing.assert_allclose(copy.correlate(columns, shift, vector), vector @ shifted, atol=1e-12)
        np.testing.assert_allclose(copy.moments(columns, shift, vector), [vector @ shifted, vector @ shifted**2])
    assert len(copy._strips) == 7


@settings(max_examples=100)
@given(st.integers(0, 2**32 - 1))
def test_no_share_of_a_step_beats_the_best(seed):
    rng = np.random.default_rng(seed)
    penalty = Penalty(rng.random(6), rng.random(6) * rng.integers(2))
    coef, direction = rng.normal(size=6) * rng.integers(2, size=6), rng.normal(size=6)
    slope, curvature = rng.normal(-3, 3), rng.random() + 0.01

    def value(share):
        moved = coef + np.multiply.outer(share, direction)
        return share * slope + share**2 * curvature / 2 + abs(moved) @ penalty.l1 + moved**2 @ penalty.l2 / 2

    best = penalty.best_share(coef, direction, slope, curvature)
    assert best >= 0 and value(best) <= value(np.linspace(0, 2 * best + 1, 2001)).min() + 1e-12
