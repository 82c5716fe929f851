"""What screening hands on gives the next solver the very problem that was screened."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp

import slores_ooc as so

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(200, 12))
Y = X[:, 4] + X[:, 5] + RANDOM.normal(size=200) > 0
WEIGHTS = np.where(Y, 9.0, 1.0)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_kept_group_keeps_its_constant_members(form, standardize):
    data, groups, factors = X.copy(), np.arange(12) // 4, np.ones(12)
    data[:, [0, 6]], data[:, [1, 7]] = 0, 1
    options = {"standardize": standardize, "penalty_factor": factors, "feature_groups": groups}
    screener = so.SloresScreener(ratio=0.8, **options).fit(form(data), Y)
    assert screener.get_support(indices=True).tolist() == [4, 5, 6, 7]
    whole = so.SloresClassifier(screener.alpha_, tol=1e-12, **options).fit(data, Y)
    after = so.SloresClassifier(screener.alpha_, tol=1e-12, standardize=standardize, feature_groups=groups[4:8])
    np.testing.assert_allclose(after.fit(screener.transform(data), Y).coef_[0], whole.coef_[0, 4:8], atol=1e-5)
    factors[7] = np.inf
    assert screener.fit(form(data), Y).get_support(indices=True).tolist() == [4, 5, 6]


@pytest.mark.parametrize("role", ["sample_weight", "offset", "covariates"])
@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_with_another_role_does_not_shift_the_mask(library, role):
    frame = library.DataFrame({"age": np.linspace(1, 2, 200), "noise": X[:, 0], "signal": X[:, 4], "other": X[:, 1]})
    screener = so.SloresScreener(ratio=0.9).fit(frame, Y, **{role: "age"})
    assert screener.support_.tolist() == [False, False, True, False]
    assert screener.get_feature_names_out().tolist() == ["signal"]
    np.testing.assert_array_equal(screener.transform(frame), X[:, [4]])


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("form", [np.array, sp.csr_array, lambda values: np.rint(values).clip(0, 2)])
def test_any_store_is_filled_as_the_screened_one_was(tmp_path, form, weights):
    data, is_missing = X.copy(), np.arange(200) % 3 == 0
    data[is_missing, 4] = np.nan
    train, other = (
        so.ingest(form(values), tmp_path / name, Y, missing="mean", chunk_size=2000)
        for name, values in (("train", data), ("other", data + 1))
    )
    seen = sp.csr_array(form(data)).toarray()[~is_missing, 4]
    mean = np.average(seen, weights=None if weights is None else weights[~is_missing])
    screener = so.SloresScreener(ratio=0.3).fit(train, sample_weight=weights)
    at = screener.get_support(indices=True).tolist().index(4)
    for store in (train, other):
        np.testing.assert_allclose(screener.transform(store).toarray()[is_missing, at], mean)
