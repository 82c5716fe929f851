import csv
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_svmlight_file

import slores_ooc as so
from slores_ooc.files import Folder
from tests.samples import make, write_libsvm
from tests.truth import dense


@pytest.fixture
def reads(monkeypatch):
    """How often each chunk of values is opened."""
    counts = Counter()

    def counting(original):
        def counted(self, key, *ranges):
            counts[key] += "/values/c/" in key
            return original(self, key, *ranges)

        return counted

    for name in ("read", "read_ranges"):
        monkeypatch.setattr(Folder, name, counting(getattr(Folder, name)))
    return counts


@pytest.mark.parametrize("kind", ["gaussian", "sparse"])
@pytest.mark.parametrize("standardize", [False, True])
def test_one_read_per_chunk_or_two_with_other_labels(tmp_path, reads, kind, standardize):
    X, y = make(200, 600, kind=kind)
    store = so.ingest(X, tmp_path / "x", y, chunk_size=5000 if kind == "sparse" else 100_000)
    chunks = [path for path in (tmp_path / "x").rglob("*") if path.is_file() and "/values/c/" in str(path)]
    assert len(chunks) > 5
    for labels, times in ((None, 1), (1 - y, 1), (np.roll(y, 1), 2)):
        reads.clear()
        found = so.screen(store, labels, np.linspace(0.95, 0.1, 86), standardize=standardize)
        assert list((+reads).values()) == [times] * len(chunks)
        assert found.scans == times
        in_memory = so.screen(X, y if labels is None else labels, np.linspace(0.95, 0.1, 86), standardize=standardize)
        assert found.n_kept.tolist() == in_memory.n_kept.tolist()


def test_lambdas_keep_their_order_and_nothing_is_kept_from_lambda_max_up():
    X, y = make()
    found = so.screen(X, y, [0.3, 1.0, 0.9, 2.0])
    np.testing.assert_allclose(found.lambdas / found.lambda_max, [0.3, 1.0, 0.9, 2.0])
    assert [len(kept) for kept in found.kept] == found.n_kept.tolist()
    assert found.n_kept[0] > found.n_kept[2] > found.n_kept[1] == found.n_kept[3] == 0


@pytest.mark.parametrize("kind", ["gaussian", "sparse", "genotype"])
def test_kept_columns_can_go_to_another_solver(tmp_path, kind):
    X, y = make(60, 200, kind=kind)
    names = np.array([f"=g{j}" for j in range(200)])
    found = so.screen(so.ingest(X, tmp_path / "x", y, feature_names=names, chunk_size=4000), ratios=[0.95, 0.8])
    matrix, indices, kept_names = found.gather()
    assert indices.tolist() == found.kept[1].tolist() and list(kept_names) == list(names[indices])
    np.testing.assert_array_equal(matrix.toarray(), dense(X)[:, indices])
    assert found.gather(0).matrix.shape[1] == found.n_kept[0]

    found.export(tmp_path / "kept.npz")
    assert (sp.load_npz(tmp_path / "kept.npz") != matrix).nnz == 0
    assert np.load(tmp_path / "kept.npz")["columns"].tolist() == indices.tolist()
    found.export(tmp_path / "kept.svm")
    again, labels = load_svmlight_file(str(tmp_path / "kept.svm"), zero_based=False)
    assert (again != matrix).nnz == 0 and labels.tolist() == (2 * y - 1).tolist()
    with open(tmp_path / "kept.svm.columns.csv", newline="") as file:
        assert list(csv.reader(file))[1] == [str(indices[0]), f"'=g{indices[0]}"]


def test_a_file_can_be_screened_and_gathered_without_a_store(tmp_path):
    X, y = make(kind="sparse")
    kept = so.screen(write_libsvm(tmp_path / "x.svm", X, y), ratios=[0.5]).gather()
    assert (kept.matrix != X[:, kept.indices]).nnz == 0


def test_gathering_more_than_the_budget_is_refused(tmp_path):
    X, y = make(200, 2000)
    found = so.screen(so.ingest(X, tmp_path / "x", y), ratios=[0.05], standardize=True, memory="2MB")
    with pytest.raises(so.SloresError, match="minimum is"):
        found.gather()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "best"}, "rule"),
        ({"ratios": [0]}, "ratios"),
        ({"ratios": [0.5], "lambdas": [1]}, "not both"),
        ({"start": [1, 2]}, "40 finite"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        so.screen(*make(), **options)
