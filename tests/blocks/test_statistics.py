from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from slores_ooc.blocks import Block
from slores_ooc.blocks.moments import measure
from slores_ooc.blocks.narrow import narrowest
from slores_ooc.blocks.summary import Summary, digest
from tests.samples import awkward_problems


@given(awkward_problems(), st.booleans(), st.floats(0.1, 0.9))
def test_moments_are_within_their_rounding_bound_of_exact_arithmetic(problem, sparse, share):
    X, y = problem
    m, residual, cut = len(y), y - y.mean(), max(1, int(share * len(y)))
    blocks = [Block.of(sp.csc_matrix(part) if sparse else part) for part in (X, X[:cut], X[cut:])]
    merged = Summary.of(blocks[1], y[:cut] * 1.0, False).merged(Summary.of(blocks[2], y[cut:] * 1.0, False))
    for moments in (measure(blocks[0], np.full(m, 1 / m), residual[None]), merged.moments(m)):
        for j, error in enumerate(moments.rounding(m)):
            values = [Fraction(value) for value in X[:, j]]
            centred = [value - sum(values) / m for value in values]
            assert abs(moments.deviation[j] * np.sqrt(m) - float(sum(x * x for x in centred)) ** 0.5) <= error
            exact = float(sum(x for x, label in zip(centred, y, strict=True) if label))
            assert abs(moments.products[0, j] - exact) <= error * np.linalg.norm(residual)


def test_digest_ignores_storage_but_not_values_or_places():
    X = np.random.default_rng(0).integers(0, 3, (30, 20))
    numbers = np.arange(X.shape[1])
    whole = digest(Block.of(X), numbers)
    left, right = Block.of(sp.csc_matrix(X[:, :7])), Block.of(X[:, 7:].astype("i1"))
    assert (digest(left, numbers[:7]) + digest(right, numbers[7:])) % 2**64 == whole
    assert whole not in {digest(Block.of(other), numbers) for other in (X[::-1], X[:, ::-1], -X, 2 * X)}


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        ([0, -128], "int8"),
        ([200], "uint8"),
        ([-1, 200], "int16"),
        ([2**24 + 1], "int32"),
        ([0.5, np.nan], "float32"),
        ([0.1], "float64"),
        ([1e300], "float64"),
    ],
)
def test_narrowest_dtype_loses_nothing(values, dtype):
    assert narrowest(np.array(values, float)) == dtype
