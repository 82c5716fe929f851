"""A flat or a noisy stretch does not end a path, and standard errors and intervals are honest."""

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.model_selection import RepeatedStratifiedKFold

import slores_ooc as so
from slores_ooc.model.metrics import measure
from tests.samples import make

pytestmark = pytest.mark.filterwarnings("ignore::slores_ooc.SloresWarning")


def test_polygenic_traits_end_where_the_whole_path_has_its_best():
    rng = np.random.default_rng(3)
    counts = np.asfortranarray(rng.binomial(2, 0.3, (1500, 600)), np.int8)
    options = {"standardize": True, "split": rng.choice(["train", "val"], 1500, p=[0.85, 0.15]), "tol": 1e-4}
    began_badly = 0
    for _ in range(16):
        genetic = (counts - 0.6) @ rng.normal(size=600)
        y = genetic / genetic.std() + rng.normal(size=1500) > 1
        whole = so.fit_path(counts, y, ratios=0.01 ** (np.arange(45) / 99), **options)
        patient = so.fit_path(counts, y, patience=5, **options)
        assert patient.chosen_index == whole.chosen_index and len(patient.lambdas) < 60
        curve = whole.validation.mean()
        began_badly += any(at - curve[: at + 1].argmin() >= 5 for at in range(whole.chosen_index))
    assert began_badly  # five λ without a new best would have ended such a path


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("large", ["noise", "many", "weak"])
def test_columns_of_large_numbers_do_not_hide_the_useful_ones(seed, large):
    rng = np.random.default_rng(seed)
    ad = rng.integers(0, 20, 2000)
    y = rng.random(2000) < np.where(ad < 5, 0.6, 0.05)
    sizes = rng.lognormal(8, 1, (2000, 40 if large == "many" else 1)) + 1500 * y[:, None] * (large == "weak")
    path = so.fit_path(np.column_stack([sizes, np.eye(20)[ad]]), y, cv=3, patience=5, n_lambdas=30, tol=1e-4)
    assert path.cv.mean("auc")[path.chosen_index] > 0.78


def test_a_trait_of_noise_ends_soon():
    X, _ = make(600, 2000)
    path = so.fit_path(X, np.arange(600) % 2, standardize=True, cv=3, patience=5)
    assert len(path.lambdas) < 30 and path.n_nonzero[path.chosen_index] < 30


def test_a_path_that_never_overfits_ends_once_the_penalty_is_negligible():
    X, y = make(20_000, 3)
    path = so.fit_path(X, y, standardize=True, cv=2, patience=5, n_lambdas=30)
    assert path.lambdas[-1] > 1e-5 * path.lambda_max


def test_repeats_leave_the_standard_error_that_of_one():
    X, y = make(80, 50)
    once = list(RepeatedStratifiedKFold(n_splits=5, n_repeats=1, random_state=0).split(X, y))
    one, ten = (so.fit_path(X, y, n_lambdas=8, min_ratio=0.2, cv=once * times).cv for times in (1, 10))
    for metric in ("deviance", "auc", "accuracy"):
        np.testing.assert_allclose(ten.standard_error(metric), one.standard_error(metric), atol=1e-6)


def test_folds_count_by_their_weight_as_in_glmnet(tmp_path):
    X, y = make(202, 20)
    site = np.repeat([0, 1, 2], [100, 100, 2])
    weights = np.where(site == 0, 3.0, 1.0)
    so.fit_path(X, y, n_lambdas=5, min_ratio=0.1, cv=site, sample_weight=weights).save(tmp_path / "model")
    cv, totals = so.load_model(tmp_path / "model").cv, np.bincount(site, weights)
    mean = np.average(cv.folds(), axis=1, weights=totals)
    np.testing.assert_allclose(cv.mean(), mean)
    variance = np.average((cv.folds() - mean[:, None]) ** 2, axis=1, weights=totals)
    np.testing.assert_allclose(cv.standard_error(), np.sqrt(variance / 2))


@pytest.mark.parametrize(("n_cases", "n_controls"), [(3, 3), (5, 200), (15, 15), (40, 40)])
@pytest.mark.parametrize("auc", [0.7, 0.95])
def test_intervals_cover_in_tiny_samples(n_cases, n_controls, auc):
    rng = np.random.default_rng(0)
    codes = np.repeat([1, 0], [n_cases, n_controls])
    shifts = np.sqrt(2) * norm.ppf([auc, 0.6])
    covered = np.zeros(2)
    for _ in range(200):
        predictors = rng.normal(size=(len(codes), 2)) + np.outer(codes, shifts)
        scores = measure(predictors[:, :, None], codes, np.ones(len(codes)), [0, 1], False)
        for at, (key, truth) in enumerate([("auc_interval", auc), ("auc_gain_interval", auc - 0.6)]):
            covered[at] += scores[key][0] <= truth <= scores[key][1]
    assert covered.min() >= 0.91 * 200  # 95%, less what 200 draws may fall short by
