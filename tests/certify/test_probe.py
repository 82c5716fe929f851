import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import measure
from slores_ooc.certify.probe import Panel, bound, build_probes
from slores_ooc.problem.columns import Columns
from slores_ooc.problem.objective import Problem
from tests.samples import awkward_problems
from tests.truth import Truth


@settings(max_examples=200)
@given(awkward_problems(), st.booleans(), st.booleans(), st.integers(1, 6), st.sampled_from([1 + 1e-9, 1.001, 0.5]))
def test_bounds_never_clear_an_infeasible_column(problem, sparse, weighted, rank, worst):
    X, y = problem
    rng = np.random.default_rng(len(y))
    weights = rng.integers(0, 4, len(y)) * 1.0 if weighted else np.ones(len(y))
    weights[:2] = 1
    truth = Truth(X, y, True, weights)
    duals = np.cumsum(rng.normal(size=(6, len(y))) * [[1], *[[0.01]] * 5], axis=0) * truth.w
    duals -= duals.sum(axis=1)[:, None] * truth.w
    varies = truth.deviation > 0
    if not varies.any():
        return
    shares = np.abs(duals @ truth.centred[:, varies]) / truth.deviation[varies]
    duals, shares = duals * worst / shares.max(), shares * worst / shares.max()

    block = Block.of(sp.csc_matrix(X) if sparse else X)
    seen = Columns.of(block, Problem(y, truth.w, standardize=True), measure(block, truth.w, truth.w[None]), None)
    [probe] = build_probes(lambda points: iter(duals[list(points), None]), 1, range(6, 0, -1), truth.w, rank, 0)
    priority, slack = (values[varies] for values in bound([seen], Panel.of([probe], seen.block.is_sparse))[0])
    first_doubt = np.where(priority > 1, 7 - np.floor(priority), 6)
    assert ((shares <= 1) | (np.arange(6)[:, None] >= first_doubt)).all()
    for point, dual in enumerate(1.3 * duals):
        assert (1.3 * shares[point][slack > probe.distance(point, dual, truth.w)] <= 1).all()
    if rank == 6 and worst == 0.5:
        assert priority.max() == pytest.approx(0.5, abs=0.01)
