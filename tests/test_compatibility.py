"""Files written by a release open whole in every later one. The fixtures are never regenerated."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

import slores_ooc as so

FORMAT_1 = Path(__file__).parent / "fixtures" / "format1"
ROW, COLUMN = np.indices((24, 6))
LABELS = np.where(np.arange(24) % 3 == 0, "case", "control")
NAMES = [f"gène {j}" for j in range(6)]
#: Each store was ingested from rows 0 to 15, and the rest were appended.
MATRICES = {
    "dense": np.where((ROW == 5) & (COLUMN == 1), np.nan, (ROW * (COLUMN + 2)) % 7 + (ROW % 3 == 0) * COLUMN / 2),
    "sparse": ((ROW * 5 + COLUMN * 3) % 12 == 0) * (1.0 + COLUMN),
}
FIT = {"ratios": [1, 0.6, 0.3], "standardize": True, "cv": np.arange(24) % 2}


def complete(name):
    return np.where(np.isnan(MATRICES[name]), np.nanmean(MATRICES[name], axis=0), MATRICES[name])


@pytest.mark.parametrize("name", MATRICES)
def test_store_of_format_1(tmp_path, name):
    store = so.open_store(shutil.copytree(FORMAT_1 / f"{name}.zarr", tmp_path / "x"))
    assert store.layout == name and so.verify(store)
    np.testing.assert_allclose(store.columns().toarray(), complete(name))
    assert store.labels.tolist() == LABELS.tolist() and store.feature_names.tolist() == NAMES
    found = so.screen(store, ratios=[0.9])
    assert found.scans == 1 and found.lambda_max == pytest.approx(so.screen(complete(name), LABELS).lambda_max)
    with pytest.warns(so.SloresWarning, match="already"):
        so.ingest(MATRICES[name][16:], store.path, LABELS[16:], feature_names=NAMES, append=True)


def test_model_of_format_1():
    model, fresh = so.load_model(FORMAT_1 / "model"), so.fit_path(complete("dense"), LABELS, **FIT)
    assert (
        model.classes.tolist() == ["case", "control"] and model.converged.all() and model.top_features(1)[0][0] in NAMES
    )
    np.testing.assert_allclose(model.cv.scores, fresh.cv.scores, atol=1e-3)
    expected = expit(complete("dense") @ fresh.coef.T.toarray() + fresh.intercept)
    np.testing.assert_allclose(model.predict_proba(MATRICES["dense"], "all"), expected, atol=1e-3)


def test_pickled_model_of_format_1():
    pickled, saved = pickle.loads((FORMAT_1 / "model.pickle").read_bytes()), so.load_model(FORMAT_1 / "model")
    assert pickled.predict_proba(MATRICES["dense"]).tolist() == saved.predict_proba(MATRICES["dense"]).tolist()


def test_checkpoint_of_format_1(tmp_path):
    shutil.copy(FORMAT_1 / "checkpoint", tmp_path)
    resumed = so.fit_path(FORMAT_1 / "dense.zarr", checkpoint=tmp_path / "checkpoint", **FIT)
    assert resumed.record["resumed"] == 2 and resumed.converged.sum() == 3
