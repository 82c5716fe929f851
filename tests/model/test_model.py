import csv
import json
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import slores_ooc as so
from slores_ooc.files import Folder
from tests.samples import make, write_libsvm, write_plink

NAMES = ["=SUM(A1)", "+1", "-x", "@home", 'a,b\n"c"', "naïve", "g6", "g7"]


@pytest.fixture(scope="module")
def named():
    X, y = make(100, 8)
    frame = pd.DataFrame(X, columns=NAMES)
    return so.fit_path(frame, np.where(y, "sick", "healthy"), ratios=[1, 0.3, 0.001]), frame


def test_a_saved_model_predicts_the_same(tmp_path, named):
    fitted, frame = named
    fitted.save(tmp_path / "model")
    loaded = so.load_model(tmp_path / "model")
    expected = expit(frame.to_numpy() @ fitted.coef.T.toarray() + fitted.intercept)
    np.testing.assert_allclose(loaded.predict_proba(frame), expected, atol=1e-14)
    assert loaded.predict(frame, -1).tolist() == np.where(expected[:, -1] > 0.5, "sick", "healthy").tolist()
    assert loaded.top_features() == fitted.top_features() and loaded.gap.tolist() == fitted.gap.tolist()


def test_no_damage_to_a_model_file_goes_unnoticed(tmp_path, named):
    fitted, _ = named
    fitted.save(tmp_path / "model")
    content, refused = (tmp_path / "model").read_bytes(), 0
    for at in range(0, len(content), 37):
        (tmp_path / "bad").write_bytes(content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :])
        try:
            loaded = so.load_model(tmp_path / "bad")
        except so.SloresError:
            refused += 1
        else:  # the byte was one that ZIP does not use
            assert (loaded.coef != fitted.coef).nnz == 0 and loaded.intercept.tolist() == fitted.intercept.tolist()
    assert refused > len(content) / 37 / 2


def test_a_newer_format_and_other_files_are_refused(tmp_path, named):
    with zipfile.ZipFile(tmp_path / "new", "w") as archive:
        archive.writestr("model.json", json.dumps({"format": 4}))
    with pytest.raises(OSError, match="Upgrade"):
        so.load_model(tmp_path / "new")
    (tmp_path / "data.csv").write_text("a,b\n")
    with pytest.raises(OSError, match="left alone"):
        named[0].save(tmp_path / "data.csv")


def test_columns_are_matched_by_name_and_what_is_missing_is_said(named):
    fitted, frame = named
    np.testing.assert_allclose(fitted.predict_proba(frame.iloc[:, ::-1].assign(more=1)), fitted.predict_proba(frame))
    with pytest.raises(ValueError, match=r"lacks 1 of the model's 8 features: .g6"):
        fitted.predict(frame.drop(columns="g6"))
    with pytest.raises(ValueError, match="7 features"):
        fitted.predict(frame.to_numpy()[:, 1:])
    with pytest.raises(ValueError, match=r"g7.*missing"):
        fitted.predict(frame.assign(g7=np.nan))


@pytest.mark.parametrize("base", [0, 1])
def test_the_index_base_is_reused_whatever_the_new_file_holds(tmp_path, base):
    X, y = make(60, 6)
    fitted = so.fit_path(write_libsvm(tmp_path / "train.svm", X, y, base), ratios=[0.01])
    X[:, [0, 5]] = 0
    source = write_libsvm(tmp_path / "test.svm", X, np.zeros(60, int), base)
    for data in (source, so.ingest(source, tmp_path / "x", y)):
        np.testing.assert_allclose(fitted.predict_proba(data), fitted.predict_proba(X))


def test_a_width_or_a_base_that_is_in_doubt_is_not_passed_over(tmp_path):
    X, y = make(60, 6)
    with pytest.raises(ValueError, match="7 features"):
        so.fit_path(write_libsvm(tmp_path / "x.svm", X, y), ratios=[0.1]).predict(np.column_stack([y, X]))
    with pytest.raises(ValueError, match=r"off by one.*index_base"):
        so.fit_path(X, y, ratios=[0.01]).predict(write_libsvm(tmp_path / "x.svm", X[:, 1:], y))
    with pytest.warns(so.SloresWarning, match="index_base"):
        so.fit_path(X, y, ratios=[0.01]).predict(write_libsvm(tmp_path / "x.svm", X[:, :-1], y))


def test_the_layer_is_reused(tmp_path):
    import anndata

    X, y = make()
    anndata.AnnData(np.exp(X), layers={"logged": X}).write_h5ad(tmp_path / "x.h5ad")
    fitted = so.fit_path(tmp_path / "x.h5ad", y, ratios=[0.1], layer="logged")
    np.testing.assert_allclose(fitted.predict_proba(tmp_path / "x.h5ad"), fitted.predict_proba(X))


def test_prediction_reads_only_the_columns_in_use(tmp_path, monkeypatch):
    X, y = make(500, 2000)
    store, fitted, sizes = so.ingest(X, tmp_path / "x", y), so.fit_path(X, y, ratios=[0.6]), []
    monkeypatch.setattr(Folder, "_count", lambda self, size: sizes.append(size))
    np.testing.assert_allclose(fitted.predict_proba(store), fitted.predict_proba(X))
    assert 0 < sum(sizes) < 0.05 * store.nbytes


def test_exports_hold_the_coefficients_and_no_formula(tmp_path, named):
    fitted, _ = named
    fitted.export(tmp_path / "c.csv")
    fitted.export(tmp_path / "c.parquet", "all")
    with open(tmp_path / "c.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["feature"] for row in rows] == ["(intercept)", *(f"'{name}" for name in NAMES[:4]), *NAMES[4:]]
    assert [float(row["coefficient"]) for row in rows] == [fitted.intercept[-1], *fitted.coef[-1].toarray()[0]]
    table = pd.read_parquet(tmp_path / "c.parquet")
    assert table[table["index"] == 2].feature.tolist()[1:] == NAMES and len(table) == 3 + fitted.coef.nnz


@pytest.mark.skipif(not shutil.which("plink1.9"), reason="needs plink1.9")
def test_plink_score_reproduces_the_linear_predictor(tmp_path):
    X, y = make(200, 60, kind="genotype")
    source = write_plink(tmp_path / "g", np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X), y)
    fitted = so.fit_path(source, ratios=[0.2], standardize=True)
    fitted.export(tmp_path / "model.score")
    command = ["plink1.9", "--bfile", "g", "--score", "model.score", "sum", "--allow-no-sex", "--memory", "256"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    scores = pd.read_csv(tmp_path / "plink.profile", sep=r"\s+").SCORESUM
    np.testing.assert_allclose(scores + fitted.intercept[0], fitted.decision_function(source, 0), atol=2e-5)
