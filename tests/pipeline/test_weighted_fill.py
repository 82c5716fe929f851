import numpy as np
import pytest
import scipy.sparse as sp

import slores_ooc as so
from tests.samples import make, write_plink
from tests.truth import dense

OPTIONS = {"lambdas": [0.15, 0.09], "missing": "mean", "tol": 1e-11, "standardize": True}


def with_gaps(kind):
    X, y = make(120, 300, kind=kind)
    rng = np.random.default_rng(0)
    X = dense(X)
    X[rng.random(X.shape) < 0.05] = np.nan
    return X, y, np.r_[1, 1, 0, rng.integers(0, 3, 117)] * (1 + 2 * y)


@pytest.mark.parametrize("memory", [None, "250kB"])
@pytest.mark.parametrize("source", ["array", "sparse matrix", "store", "appended store", "plink"])
def test_weights_equal_repeated_and_removed_rows(tmp_path, source, memory):
    X, y, counts = with_gaps({"sparse matrix": "sparse", "plink": "genotype"}.get(source, "gaussian"))
    rows = np.repeat(np.arange(len(y)), counts)
    expected = so.fit_path(X[rows], y[rows], unpenalized=[7], **OPTIONS)
    data = spoilt = X.copy()
    spoilt[2] = 2 if source == "plink" else 1e30
    if source == "sparse matrix":
        data = sp.csr_matrix(spoilt)
    elif source == "plink":
        data = so.ingest(write_plink(tmp_path / "x", spoilt, y), tmp_path / "x.zarr")
    elif source != "array":
        for part in np.array_split(np.arange(len(y)), 1 if source == "store" else 3):
            data = so.ingest(spoilt[part], tmp_path / "x.zarr", y[part], missing="mean", append=True)
    fitted = so.fit_path(data, y, sample_weight=counts, unpenalized=[7], memory=memory, **OPTIONS)
    assert fitted.converged.sum() == 2
    np.testing.assert_allclose(fitted.predict_proba(X), expected.predict_proba(X), atol=1e-5)


def test_class_weights_fill_as_sample_weights_do():
    X, y, _ = with_gaps("gaussian")
    by_class = so.fit_path(X, y, class_weight={1: 4}, **OPTIONS)
    by_sample = so.fit_path(X, y, sample_weight=1 + 3 * y, **OPTIONS)
    np.testing.assert_allclose(by_class.predict_proba(X), by_sample.predict_proba(X), atol=1e-9)
