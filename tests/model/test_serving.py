"""Scoring in memory, the check of the scale, and the exports that other runtimes score."""

import gzip
import pickle

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import scipy.sparse as sp

import slores_ooc as so
from tests.samples import make
from tests.schema.cohorts import Cohort

pytestmark = pytest.mark.filterwarnings("error::slores_ooc.SloresWarning")
COUNTS, Y = make(300, 60, kind="sparse", strength=2)
COUNTS = (COUNTS + sp.random(300, 60, 0.3, random_state=1, data_rvs=np.ones)).toarray()
RNG = np.random.default_rng(0)
THREE = np.array(["a", "b", "c"])[Y + (COUNTS[:, 0] > 0)]
BESIDE = {"covariates": RNG.normal(size=(300, 2)), "offset": RNG.normal(size=300)}


def log_normalized(counts):
    return np.log1p(counts / counts.sum(axis=1, keepdims=True) * 1e4)


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sp.csr_matrix, sp.csc_array])
@pytest.mark.parametrize("labels", [Y, THREE], ids=["two", "three"])
@pytest.mark.parametrize("normalize", [None, "log1p-cp10k"])
def test_matrices_are_scored_without_the_general_way(form, labels, normalize, monkeypatch):
    path = so.fit_path(COUNTS, labels, ratios=[2, 0.5, 0.1], normalize=normalize, **BESIDE)
    monkeypatch.delattr("slores_ooc.model.path.linear_predictors")
    values = log_normalized(COUNTS) if normalize else COUNTS
    terms = zip(path.terms.coefs, path.terms.unpenalised, strict=True)
    expected = [values @ coef.T + rest[:, 0] + BESIDE["covariates"] @ rest[:, 1:].T for coef, rest in terms]
    expected = np.stack(expected, axis=-1).squeeze() + BESIDE["offset"].reshape(-1, *[1] * (len(set(labels)) - 1))
    np.testing.assert_allclose(path.decision_function(form(COUNTS), **BESIDE), expected, atol=1e-12)
    for index in (0, 2):
        one = path.decision_function(form(COUNTS[:1]), index, **{key: own[:1] for key, own in BESIDE.items()})
        np.testing.assert_allclose(one, expected[:1, index], atol=1e-12)
    assert "_scorers" not in vars(pickle.loads(pickle.dumps(path)))


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, sp.csc_matrix])
def test_unusual_matrices_go_the_general_way(form):
    path, holes = so.fit_path(COUNTS, Y, ratios=[0.1]), COUNTS.copy()
    holes[3, path.features.indices[0]] = np.nan
    with pytest.raises(so.SloresError, match=r"row 3.*missing"):
        path.predict(form(holes))
    with pytest.raises(so.SloresError, match="59 features"):
        path.predict(form(COUNTS[:, 1:]))
    with pytest.raises(so.SloresError, match="without `offset"):
        path.predict(form(COUNTS), offset=np.zeros(300))
    broken = sp.csr_matrix(COUNTS)
    broken.indices[5] = 1000
    with pytest.raises(so.SloresError, match="outside"):
        path.predict(broken)


SCALES = {
    "counts": COUNTS,
    "logs": log_normalized(COUNTS),
    "z-scores": (log_normalized(COUNTS) - 2.5) / 3,
    "thousands": log_normalized(COUNTS) * 1000,
}


@pytest.mark.parametrize("trained", SCALES)
@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, sp.csc_matrix, pd.DataFrame])
def test_another_scale_is_warned_of_and_the_same_is_not(trained, form, tmp_path):
    so.fit_path(SCALES[trained][:200], Y[:200], ratios=[0.1]).save(tmp_path / "model")
    path = so.load_model(tmp_path / "model")
    for name, values in SCALES.items():
        if name == trained:
            path.predict(form(values[200:]))
            path.predict(form(values[200:][Y[200:] == 1]))
        else:
            with pytest.warns(so.SloresWarning, match="another scale"):
                path.predict(form(values[200:]))


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (Y, {}),
        (Y > 0, {"ratios": [2]}),
        (THREE, {"normalize": "log1p-cp10k"}),
        (np.array(["no", "sí"])[Y], {"missing": "mean", **BESIDE}),
    ],
    ids=["plain", "empty", "normalised classes", "gaps and covariates"],
)
def test_onnxruntime_gives_the_same_predictions(labels, options, tmp_path):
    values = COUNTS.astype(np.float32)
    values[::7, ::3] = np.nan if "missing" in options else 0
    path = so.fit_path(values, labels, **{"ratios": [0.1]} | options)
    path.export(tmp_path / "model.onnx")
    beside = {name: options[name] for name in BESIDE if name in options}
    inputs = {"X": values} | {name: own.astype(np.float32).reshape(300, -1) for name, own in beside.items()}
    label, chances = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(None, inputs)
    expected = path.predict_proba(values, 0, **beside)
    np.testing.assert_allclose(chances, expected if expected.ndim == 2 else np.c_[1 - expected, expected], atol=1e-6)
    assert label.tolist() == path.predict(values, 0, **beside).tolist()


def test_the_catalogs_scoring_file_reproduces_the_predictor(tmp_path):
    cohort = Cohort.draw(missing=0).changed("chromosomes", np.s_[20:], "23").changed("ids", np.s_[:10], ".")
    path = so.fit_path(cohort.write(tmp_path / "g"), ratios=[0.05])
    path.export(tmp_path / "cad.txt.gz", format="pgs", genome_build="hg19")
    lines = gzip.decompress((tmp_path / "cad.txt.gz").read_bytes()).decode().splitlines()
    table = pd.read_csv(tmp_path / "cad.txt.gz", sep="\t", comment="#", dtype={"chr_name": str})
    assert {"#format_version=2.0", "#genome_build=GRCh37", f"#variants_number={len(table)}"} <= set(lines)
    columns = cohort.positions.searchsorted(table.chr_position)
    assert np.array_equal(table[["effect_allele", "other_allele"]], cohort.alleles[columns])
    assert set(table.chr_name) == {"1", "2", "X"} and table.rsID.isna().tolist() == (columns < 10).tolist()
    score = cohort.counts[:, columns] @ table.effect_weight + path.intercept[0]
    np.testing.assert_allclose(score, path.decision_function(tmp_path / "g.bed", 0))
    with pytest.warns(so.SloresWarning, match="genome_build"):
        path.export(tmp_path / "cad.pgs")


def test_the_graph_fills_covariates_and_looks_for_nan_in_float32(tmp_path):
    import onnx
    import onnxruntime

    values, covariates = COUNTS.astype(np.float32), BESIDE["covariates"].astype(np.float32)
    values[::7], covariates[::5] = np.nan, np.nan
    with pytest.warns(so.SloresWarning, match="filled in"):
        path = so.fit_path(values, Y, covariates=covariates, missing="mean", ratios=[0.1])
    path.export(tmp_path / "m.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "m.onnx")
    [found] = session.run(["probabilities"], {"X": values[:15], "covariates": covariates[:15]})
    with pytest.warns(so.SloresWarning):
        np.testing.assert_allclose(
            found[:, 1], path.predict_proba(values[:15], 0, covariates=covariates[:15]), atol=1e-6
        )
    graph = onnx.shape_inference.infer_shapes(onnx.load(tmp_path / "m.onnx")).graph
    types = {value.name: value.type.tensor_type.elem_type for value in (*graph.value_info, *graph.input)}
    assert [types[node.input[0]] for node in graph.node if node.op_type == "IsNaN"] == [onnx.TensorProto.FLOAT] * 2
