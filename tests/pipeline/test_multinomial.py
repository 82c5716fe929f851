import shutil
import subprocess

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.special import softmax
from sklearn.metrics import log_loss

import slores_ooc as so
from slores_ooc.solver import newton
from tests.campaign.as_if_large import as_if_large
from tests.processes import slores
from tests.tied_truth import TiedTruth, classes_of, variants

pytestmark = pytest.mark.filterwarnings("ignore:the chosen lambda")
X, Y = classes_of()
VARIANTS = variants(*X.shape)
KINDS = {
    "L1": {"multi_class": "multinomial"},
    "grouped": {"multi_class": "grouped"},
    "groups of features": {"multi_class": "multinomial", "feature_groups": np.arange(30) % 11},
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_agrees_with_a_cone_solver(kind, variant):
    options = KINDS[kind] | VARIANTS[variant]
    path = so.fit_path(X, Y, ratios=[1, 0.99, 0.2], tol=1e-8, **options)
    assert path.n_nonzero[0] == 0 < path.n_nonzero[1]
    TiedTruth(X, Y, **options).check(path, 1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", [np.asarray, sp.csc_matrix])
def test_the_methods_for_large_data_agree_on_more_classes_than_a_register_holds(kind, form):
    X, y = classes_of(400, 30, 18)
    X, y = X * (np.abs(X) > 1), np.unique(y, return_inverse=True)[1]
    truth, exact = TiedTruth(X, y, **KINDS[kind]), so.fit_path(X, y, ratios=[0.1], tol=1e-10, **KINDS[kind])
    with as_if_large():
        path = so.fit_path(form(X), y, ratios=[0.5, 0.1], **KINDS[kind])
    values = [truth.value(*truth.model_of(one, -1), path.lambdas[-1]) for one in (path, exact)]
    assert y.max() > 15 and path.converged.all() and -1e-9 < values[0] - values[1] <= path.gap[-1] * truth.null


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with glmnet")
@pytest.mark.parametrize(("ours", "theirs"), [("multinomial", "ungrouped"), ("grouped", "grouped")])
def test_agrees_with_glmnet(tmp_path, ours, theirs):
    np.savetxt(tmp_path / "d.txt", np.column_stack([Y, X]))
    script = f"""
    d <- as.matrix(read.table("d.txt"))
    fit <- glmnet::glmnet(d[, -1], d[, 1], "multinomial", type.multinomial="{theirs}", lambda=0.04, thresh=1e-14)
    cat(sprintf("%.17g", sapply(coef(fit), as.vector)))
    """
    output = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    table = np.array(output.split(), float).reshape(3, -1)
    path = so.fit_path(X, Y, lambdas=[0.04], standardize=True, tol=1e-12, multi_class=ours)
    np.testing.assert_allclose(sp.vstack(path.coef).toarray(), table[:, 1:], atol=1e-5)
    np.testing.assert_allclose(path.intercept[:, 0], table[:, 0], atol=1e-4)


def test_grouped_classes_share_their_features():
    path = so.fit_path(X, Y, ratios=[0.3], multi_class="grouped", tol=1e-10)
    used = sp.vstack(path.coef).toarray() != 0
    assert (used == used[0]).all() and 1 < used[0].sum() < 15
    same = so.fit_path(X, Y, ratios=[0.3], multi_class="multinomial", feature_groups=range(30), tol=1e-10)
    np.testing.assert_allclose(sp.vstack(same.coef).toarray(), sp.vstack(path.coef).toarray(), atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_folds_out_of_core_score_as_separate_fits_do(tmp_path, kind):
    X, y = classes_of(120, 3000)
    options = KINDS[kind] | {"standardize": True, "tol": 1e-9}
    if "feature_groups" in options:
        options["feature_groups"] = np.arange(3000) % 1300
    store, fold_of = so.ingest(X, tmp_path / "x", y, chunk_size="100kB"), np.arange(120) % 2
    path = so.fit_path(store, ratios=[0.8, 0.6, 0.5], cv=fold_of, memory="4MB", **options)
    assert path.converged.all() and path.scans > 1
    for fold in range(2):
        test = fold_of == fold
        alone = so.fit_path(X[~test], y[~test], lambdas=path.lambdas, **options)
        expected = [2 * log_loss(y[test], alone.predict_proba(X[test], index)) for index in range(3)]
        np.testing.assert_allclose(path.cv.folds("deviance")[:, fold], expected, rtol=1e-4)


def test_every_way_to_predict_takes_the_softmax(tmp_path):
    so.fit_path(X, Y, ratios=[0.2], multi_class="multinomial").save(tmp_path / "model")
    path = so.load_model(tmp_path / "model")
    expected = softmax(TiedTruth(X, Y).model_of(path, 0)[1], axis=1)
    np.testing.assert_allclose(path.predict_proba(X, 0), expected)
    assert path.evaluate(X, Y)["deviance"] == pytest.approx(2 * log_loss(Y, expected))
    estimator = so.SloresClassifier(path.lambdas[0], multi_class="multinomial").fit(X, Y)
    np.testing.assert_allclose(estimator.predict_proba(X), expected, atol=1e-6)
    np.testing.assert_allclose(estimator.predict_log_proba(X), np.log(expected), atol=1e-5)
    path.export(tmp_path / "model.onnx")
    chances = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(None, {"X": X.astype(np.float32)})[1]
    np.testing.assert_allclose(chances, expected, atol=1e-5)
    np.save(tmp_path / "x.npy", X)
    slores("predict", tmp_path / "model", tmp_path / "x.npy", "--out", tmp_path / "out.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").filter(like="probability_"), expected)


def test_the_command_and_the_report_say_what_was_fitted(tmp_path):
    so.ingest(X, tmp_path / "x", Y)
    result = slores("fit", tmp_path / "x", "--multi-class", "grouped", "--ratio", 0.3, "--out", tmp_path / "model")
    slores("report", tmp_path / "model", "--out", tmp_path / "page.html")
    for text in (result.stdout, (tmp_path / "page.html").read_text("utf-8")):
        assert "one multinomial model" in text and "classes, each against the rest" not in text


def test_a_top_feature_names_its_class(tmp_path):
    path = so.fit_path(X, Y, ratios=[0.3], multi_class="grouped")
    path.save(tmp_path / "model")
    top = slores("info", tmp_path / "model", "--json")["top_features"]
    assert len({one["class"] for one in top}) > 1
    for one in top:
        assert path.coef[one["class"]][0, int(one["feature"])] == one["coefficient"]
    assert f"(class {top[0]['class']})" in slores("info", tmp_path / "model").stdout


@pytest.mark.parametrize("multi_class", ["multinomial", "grouped"])
def test_two_classes_give_the_logistic_model(multi_class):
    ours, plain = (so.fit_path(X, Y > 0, ratios=[0.3], multi_class=how) for how in (multi_class, "ovr"))
    assert (ours.coef != plain.coef).nnz == 0 and not ours.multinomial


def test_a_checkpoint_serves_only_the_same_kind_of_model(tmp_path, monkeypatch):
    monkeypatch.setattr("slores_ooc.pipeline.resume.Checkpoint.discard", lambda self: None)
    monkeypatch.setattr("slores_ooc.pipeline.working._LEAST_WORK", 0)
    monkeypatch.setattr("slores_ooc.pipeline.working._PASSES_PER_CHECK", 0)
    options = {"lambdas": [0.2, 0.1, 0.05], "checkpoint": tmp_path / "saved"}
    for multi_class in ("ovr", "multinomial", "grouped"):
        first, again = (so.fit_path(X, Y, multi_class=multi_class, **options) for _ in range(2))
        assert (first.record["resumed"], again.record["resumed"]) == (0, 2)
    TiedTruth(X, Y, multi_class="grouped").check(again)


@pytest.mark.parametrize("kind", KINDS)
def test_a_solver_that_stops_early_is_flagged_with_an_honest_gap(monkeypatch, kind):
    monkeypatch.setattr(newton, "estimate_gap", lambda *state: (0.0, 0.0, 0.0))
    with pytest.warns(so.SloresWarning, match="not certified"):
        path = so.fit_path(X, Y, ratios=[0.6], **KINDS[kind])
    truth, lam = TiedTruth(X, Y, **KINDS[kind]), path.lambdas[0]
    assert 1e-4 < (truth.value(*truth.model_of(path, 0), lam) - truth.solve(lam)[0]) / truth.null <= path.gap[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"multi_class": "softmax"}, "one of ovr, multinomial"),
        ({"multi_class": "grouped", "offset": X[:, 0]}, "cancels"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(so.SloresError, match=message):
        so.fit_path(X, Y, **options)
