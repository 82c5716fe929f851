"""Every library's frames, against the same data as NumPy arrays."""

import tracemalloc
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest

import slores_ooc as so
from slores_ooc.errors import InputError
from slores_ooc.readers import ReadOptions, open_source
from slores_ooc.readers.objects import frame_columns, is_frame, is_series
from tests.frames import FRAMES
from tests.readers.helpers import drain, read, read_labelled, read_sample_table

X = np.random.default_rng(0).normal(size=(200, 6))
Y = (X[:, 0] - X[:, 1] + np.random.default_rng(1).normal(size=200) > 0).astype(int)
NAMED = pd.DataFrame(X, columns=list("abcdef"))


@pytest.fixture(params=[*FRAMES, "parquet"])
def make(request, tmp_path):
    def parquet(frame):
        frame.to_parquet(tmp_path / "a.parquet", row_group_size=70)
        return tmp_path / "a.parquet"

    return FRAMES.get(request.param, parquet)


def test_roles_types_and_nulls(make):
    frame = pd.DataFrame(
        {
            "f": np.float32([0.5, np.nan, 2, 3]),
            "who": pd.array([2**60 + 1, 5, None, 7], "Int64"),
            "gaps": pd.array([2**40, 1, 0, None], "Int64"),
            "note": list("wxyz"),
            "maybe": pd.array([None, True, False, True], "boolean"),
            "flag": [True, False, True, True],
            "kind": ["u", "v", None, "u"],
        }
    )
    options = {"label": "kind", "id_column": "who", "drop": ["note"]}
    matrix, description = read(make(frame), 1000, **options)
    expected = [[0.5, 2**40, np.nan, 1], [np.nan, 1, 1, 0], [2, 0, 0, 1], [3, np.nan, 1, 1]]
    assert np.array_equal(matrix, expected, equal_nan=True)
    assert description.feature_names.tolist() == ["f", "gaps", "maybe", "flag"]
    assert description.sample_ids.tolist() == [str(2**60 + 1), "5", "", "7"]
    assert read_labelled(make(frame), **options)[1] == ["u", "v", "u"]
    _, description = read(make(frame), ignore=["KIND", "note", "absent"], usual_id="who")
    assert description.n_features == 4 and description.sample_ids[1] == "5"


def test_fit_screen_ingest_and_predict_by_name(make, tmp_path):
    truth = so.fit_path(X, Y, lambdas=[0.01], tol=1e-12)
    labelled = make(NAMED.assign(y=Y))
    path = so.fit_path(labelled, label="y", lambdas=[0.01], tol=1e-12)
    assert np.array_equal(so.screen(labelled, label="y", ratios=[0.8]).kept[0], so.screen(X, Y, ratios=[0.8]).kept[0])
    store = so.ingest(labelled, tmp_path / "x.zarr", label="y")
    assert np.array_equal(store.columns().toarray(), X) and np.array_equal(store.labels, Y)
    assert store.sample_ids is None
    turned = make(NAMED.assign(y=Y).iloc[:, ::-1])
    np.testing.assert_allclose(path.decision_function(turned), truth.decision_function(X), atol=1e-6)


@pytest.mark.parametrize("levels", [[30, 10, 20], ["30", "1e1", "20.0"]], ids=["numbers", "spelled"])
def test_categories_of_numbers_are_those_numbers(make, levels):
    codes = np.array([0, 1, 2, 1, -1, 0] * 30)
    matrix, _ = read(make(pd.DataFrame({"site": pd.Categorical.from_codes(codes, levels), "a": 1.0})), 1000)
    assert np.array_equal(matrix[:, 0], np.array([30, 10, 20, np.nan])[codes], equal_nan=True)


def test_categories_of_text_become_a_column_for_each_level(make, tmp_path):
    frame = pd.DataFrame({"site": pd.Categorical(["north", "01", "south", "north"] * 45), "a": np.arange(180) / 2})
    store = so.ingest(make(frame), tmp_path / "store")
    assert store.feature_names.tolist() == ["a", "site=01", "site=north", "site=south"]
    assert np.array_equal(store.columns().toarray(), pd.get_dummies(frame).to_numpy(float))
    assert read(make(frame), drop=["site"])[0].shape == read(make(frame), label="site")[0].shape == (180, 1)


@pytest.mark.parametrize("last", ["north", "01"])
def test_a_late_level_of_text_is_never_a_number(make, last, tmp_path):
    source = make(pd.DataFrame({"site": pd.Categorical(["1", "2"] * 90 + [last]), "a": 1.0}))
    try:
        found = read(source, 1000)[1]
    except InputError as error:  # a stream has been read as numbers by then
        assert "categorical='site'" in str(error)
        found = read(source, 1000, categorical="site")[1]
    assert found.feature_names.tolist() == ["a"] and found.categories["site"][-1] == last


@pytest.mark.parametrize(
    "cell", [lambda at: [str(at), "x"], lambda at: {"size": at, "values": [1.0]}], ids=["list", "struct"]
)
def test_nested_columns_have_no_role(make, cell):
    source = make(pd.DataFrame({"features": [cell(at) for at in range(6)], "a": 1.0, "b": 2.0}))
    with pytest.raises(InputError, match=r"column 'features' holds .*drop"):
        read(source)
    matrix, description = read(source, drop=["features"])
    assert matrix.shape == (6, 2) and description.sample_ids is None


def test_a_nested_column_cannot_be_named_as_ids_or_labels():
    for option in ("id_column", "label"):
        with pytest.raises(InputError, match="'v' holds a vector"):
            read(pa.table({"v": [[1], [2]], "a": [1, 2]}), **{option: "v"})


@pytest.mark.parametrize("build", [pd.DataFrame, pl.DataFrame, pa.table])
def test_decimals_and_columns_of_nulls(build):
    matrix, _ = read(build({"d": [Decimal("0.3"), None], "none": [None, None]}))
    assert np.array_equal(matrix, [[0.3, np.nan], [np.nan, np.nan]], equal_nan=True)


@pytest.mark.parametrize("kind", ["arrow table", "arrow batch", "arrow dataset", "dask"])
@pytest.mark.parametrize("title", [None, "who"])
def test_an_index_gives_ids(kind, title):
    ids = [f"s{at}" for at in range(200)]
    frame = FRAMES[kind](NAMED.set_axis(pd.Index(ids, name=title)))
    for options in ({}, {"id_column": title}):
        matrix, description = read(frame, **options)
        assert np.array_equal(matrix, X) and description.sample_ids.tolist() == ids
    assert read(frame, id_column="none")[1].sample_ids is None


def test_partitions_may_be_empty_and_count_their_own_rows():
    parts = [NAMED[:50], NAMED[:0], NAMED[50:].reset_index(drop=True)]
    matrix, description = read(dd.from_map(lambda at: parts[at], range(3), meta=NAMED[:0]))
    assert np.array_equal(matrix, X) and description.sample_ids is None


def test_frames_that_cannot_be_computed():
    parts = [NAMED, NAMED.iloc[:, ::-1]]
    spent = pa.table(NAMED).to_reader()
    assert np.array_equal(read(spent)[0], X)
    for frame, message in (
        (
            dd.from_map(lambda at: parts[at], range(2), meta=NAMED[:0], enforce_metadata=False),
            "differ in their columns",
        ),
        (pl.from_pandas(NAMED).lazy().select("absent"), "cannot be computed"),
        (pl.from_pandas(NAMED).lazy().head(0), "no rows"),
        (spent, "only once"),
    ):
        with pytest.raises(InputError, match=message):
            read(frame)


def test_a_dask_frame_is_never_held_whole():
    def part(seed):
        return pd.DataFrame(np.random.default_rng(seed).normal(size=(1000, 100))).add_prefix("x")

    source = open_source(dd.from_map(part, range(40)).assign(y=0.5), ReadOptions(label="x0"))
    tracemalloc.start()
    cells = sum(piece.values.size for piece in source.pieces(2**20))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cells == 4_000_000 and peak < 8 * cells / 4


@pytest.mark.parametrize("scan", [pl.scan_parquet, ds.dataset])
def test_a_scan_comes_in_small_pieces(tmp_path, scan):
    NAMED.to_parquet(tmp_path / "a.parquet")
    source = open_source(scan(tmp_path / "a.parquet"))
    assert max(len(piece.values) for piece in source.pieces(1000)) < 100
    assert np.array_equal(drain(source)[0], X)


@pytest.mark.parametrize("kind", FRAMES)
def test_side_tables_are_joined_on_their_ids(kind):
    table = FRAMES[kind](pd.DataFrame({"id": list("cabd"), "age": [3, 1, 2, None], "sex": ["m", None, "f", "f"]}))
    assert is_frame(table) and not is_series(table)
    names, columns, ids = frame_columns(table)
    assert names.tolist() == ["id", "age", "sex"] and ids is None
    assert np.isnan(columns[1][3]) and columns[2].tolist() == ["m", None, "f", "f"]
    wanted = np.array(list("abc"), np.dtypes.StringDType())
    assert read_sample_table(table, wanted, 3, columns=["age"])[1].tolist() == [[1], [2], [3]]


@pytest.mark.parametrize(
    "build",
    [pd.Series, pl.Series, pa.array, lambda v: pa.chunked_array([v]), lambda v: dd.from_pandas(pd.Series(v), 2)],
)
def test_a_series_is_one_column(build):
    series = build([3, 1, 2])
    assert is_series(series) and not is_frame(series)
    assert [column.tolist() for column in frame_columns(series)[1]] == [[3, 1, 2]]


class Endless:
    """NumPy would walk it."""

    def __len__(self):
        return 10**9

    def __getitem__(self, key):
        raise AssertionError("it was walked")


class Nameless:
    def __array__(self, dtype=None, copy=None):
        return X


class Labelled(Nameless):
    """As an xarray DataArray."""

    def __init__(self):
        self.coords = {"gene": list("abcdef")}


@pytest.mark.parametrize(
    "data", [{"a": [1]}, {1}, iter(X), Endless(), [Endless()], Labelled(), [NAMED.a, NAMED.b], None], ids=type
)
def test_unknown_objects_are_refused_at_once(data):
    for call in (so.fit_path, so.SloresClassifier().fit, so.SloresScreener().fit):
        with pytest.raises(InputError, match="cannot read a"):
            call(data, Y)


def test_array_likes_without_names_are_arrays():
    assert np.array_equal(read(Nameless())[0], X)
    assert read([range(3), (3, 4, 5)])[0].tolist() == [[0, 1, 2], [3, 4, 5]]
