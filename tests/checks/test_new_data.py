"""What is odd about new data is found and is part of the result; a true second sample raises no alarm."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import slores_ooc as so
from tests.processes import slores
from tests.samples import load_real
from tests.schema.cohorts import Cohort

pytestmark = pytest.mark.filterwarnings("ignore::slores_ooc.SloresWarning")


def kinds(scores):
    return [finding["kind"] for finding in scores["findings"]]


def study(seed, n=400):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 8))).add_prefix("x")
    X = X.assign(height=rng.normal(170, 9, n), year=rng.normal(1950, 5, n), visits=rng.poisson(0.4, n))
    Z = pd.DataFrame({"PC1": rng.normal(0, 0.01, n), "age": rng.normal(55, 8, n), "sex": rng.integers(0, 2, n)})
    y = ((X - X.mean()) / X.std()).sum(axis=1) + rng.logistic(size=n) > 0
    return X, Z, y.to_numpy()


X, Z, Y = study(0)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    location = tmp_path_factory.mktemp("model") / "model"
    so.fit_path(X, Y, covariates=Z, ratios=[0.5, 0.01], standardize=True).save(location)
    return so.load_model(location)


@pytest.mark.parametrize("n", [5, 20, 60, 3000])
def test_true_second_samples_raise_no_alarm(path, n):
    for seed in range(1, 11):
        features, covariates, y = study(seed, n)
        assert set(kinds(path.evaluate(features, y, covariates=covariates))) <= {"one_class"}


@pytest.mark.parametrize(
    ("column", "change"),
    [
        ("x0", lambda x: 10 * x),
        ("x1", lambda x: x / 100),
        ("x2", lambda x: x + 8),
        ("x3", lambda x: 0 * x),
        ("height", lambda x: x / 2.54),
        ("height", lambda x: (x - 170) / 9),
        ("year", lambda x: x + 60),
        ("visits", lambda x: 1000 * x),
        ("PC1", lambda x: 1000 * x),
        ("PC1", lambda x: x / 50),
        ("age", lambda x: 12 * x),
        ("sex", lambda x: x + 1),
        ("age", lambda x: x.mask(x.index % 5 == 0, -999)),
    ],
)
def test_one_column_in_other_units_is_named(path, column, change):
    features, covariates, y = study(1, 2000)
    table = features if column in features else covariates
    table[column] = change(table[column])
    [finding] = path.evaluate(features, y, covariates=covariates)["findings"]
    assert finding["kind"] == ("feature_scale" if table is features else "covariate_scale")
    assert finding["count"] == 1 and repr(column) in finding["message"]
    for form in (np.ascontiguousarray, sp.csr_matrix, sp.csc_matrix) if column != "sex" else ():
        with pytest.warns(so.SloresWarning, match=f"'{column}' is"):
            path.predict(form(features.to_numpy()), covariates=covariates.to_numpy())


@pytest.mark.parametrize("share", [1, 0.2])
@pytest.mark.parametrize("index", [0, 1])
def test_training_rows_are_recognised_in_any_order(path, share, index):
    features, covariates, y = study(1)
    old = np.random.default_rng(0).permutation(400)[: int(share * 400)]
    features.iloc[: len(old)], y[: len(old)] = X.iloc[old].to_numpy(), Y[old]
    [finding] = path.evaluate(features.iloc[:, ::-1], y, index, covariates=covariates)["findings"]
    assert finding["kind"] == "training_rows" and finding["count"] == pytest.approx(share * 400, abs=2)


@pytest.mark.parametrize(("n_variants", "n"), [(3, 1000), (8, 1000), (60, 1000), (12, 30_000)])
def test_rows_that_recur_by_chance_are_not_taken_for_training_rows(n_variants, n):
    rng = np.random.default_rng(0)
    counts = rng.binomial(2, 0.2, (6 * n, n_variants))
    y = counts.sum(axis=1) + rng.logistic(size=6 * n) > 0.4 * n_variants
    path = so.fit_path(counts[:n], y[:n], ratios=[0.01])
    assert kinds(path.evaluate(counts[:n], y[:n])) == ["training_rows"]
    for rows in (np.s_[n : n + 50], np.s_[n : 2 * n], np.s_[n:]):
        assert kinds(path.evaluate(counts[rows], y[rows])) == []


def test_the_test_rows_of_a_split_are_no_training_rows():
    split = np.where(np.arange(400) % 4, "train", "test")
    path = so.fit_path(X, Y, split=split, ratios=[0.1], standardize=True)
    assert kinds(path.evaluate(X, Y, split=split)) == []
    assert path.evaluate(X, Y)["findings"][0]["count"] == 300


def cohort(seed, n=500):
    rng = np.random.default_rng(seed)
    drawn = Cohort.draw(n, 30, seed, missing=0.02).changed("alleles", np.s_[:6], ["A", "T"])
    counts = rng.binomial(2, np.linspace(0.15, 0.4, 30), (n, 30))
    y = (counts.sum(axis=1) + 2 * rng.logistic(size=n) > 16).astype(int)
    return drawn.changed("counts", np.s_[:], counts + 0 * drawn.counts).changed("y", np.s_[:], y)


@pytest.fixture(scope="module")
def score(tmp_path_factory):
    return so.fit_path(cohort(0).write(tmp_path_factory.mktemp("cohort") / "first"), ratios=[0.001])


CHANGES = {
    "none": (lambda new: new.swapped(np.s_[::2]), []),
    "one reversed": (lambda new: new.flipped([0]), [("reversed_variants", 1)]),
    "all reversed": (lambda new: new.flipped(np.s_[:6]).swapped(np.s_[::2]), [("reversed_variants", 6)]),
    "misnamed": (lambda new: new.changed("counts", np.s_[:], 2 - new.counts), [("reversed_variants", 30)]),
    "uncalled variants": (lambda new: new.changed("counts", np.s_[:, 3:23], np.nan), [("uncalled_features", 20)]),
    "mostly uncalled": (lambda new: new.changed("counts", np.s_[100:, 9], np.nan), [("uncalled_features", 1)]),
    "uncalled people": (lambda new: new.changed("counts", np.s_[:3], np.nan), [("uncalled_samples", 3)]),
    "two arrays": (lambda new: new.changed("counts", np.s_[:200, :20], np.nan), [("uncalled_samples", 200)]),
    "filled with 0/0": (lambda new: new.changed("counts", np.s_[:, 10:20], 0), [("monomorphic_variants", 10)]),
    "absent": (lambda new: new.columns(np.s_[4:]), [("absent_features", 4)]),
}


@pytest.mark.parametrize("how", CHANGES)
def test_genotypes_when_scored_and_when_appended(score, tmp_path, how):
    change, expected = CHANGES[how]
    source = change(cohort(1)).write(tmp_path / "new")
    so.ingest(cohort(0).write(tmp_path / "first"), tmp_path / "x")
    appended = slores(
        "ingest",
        source,
        tmp_path / "x",
        "--axis",
        "rows",
        "--append",
        "--id-suffix",
        "b",
        "--missing",
        "mean",
        "--json",
    )
    for result in (score.evaluate(source, missing="mean"), appended):
        assert [(finding["kind"], finding["count"]) for finding in result["findings"]] == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda counts: 2 - counts, "the other allele"),
        (lambda counts: np.where(np.arange(500)[:, None] % 50, counts, -9), "no allele count"),
    ],
)
def test_genotypes_in_a_matrix(score, change, message):
    with pytest.warns(so.SloresWarning, match=message):
        score.predict(change(np.nan_to_num(cohort(1).counts)))


def test_a_sex_coded_anew_is_reported_and_a_cohort_of_one_sex_is_not():
    features, covariates, y = study(1)
    path = so.fit_path(X, Y, covariates=Z.assign(sex=Z.sex + 1, male=Z.age > 53), ratios=[0.5])
    assert kinds(path.evaluate(features, y, covariates=covariates.assign(male=False))) == ["covariate_scale"]
    assert kinds(path.evaluate(features, y, covariates=covariates.assign(sex=2, male=False))) == []


def test_features_that_were_hashed_in_another_way():
    rng = np.random.default_rng(0)
    levels = rng.integers(0, 40, 2000)
    y = rng.random(2000) < levels / 40

    def hashed(shift):
        return sp.csr_matrix((np.ones(2000), 50 * levels + shift, np.arange(2001)), (2000, 2000))

    with pytest.warns(so.SloresWarning, match="hashed alike"):
        so.fit_path(hashed(0), y, ratios=[0.1]).predict(hashed(1))


def test_labels_that_are_another_trait(tmp_path):
    first, second = cohort(0), cohort(1).write(tmp_path / "second")
    (tmp_path / "asthma.pheno").write_text(
        "".join(f"{name} {name} {y + 1}\n" for name, y in zip(first.samples, first.y, strict=True))
    )
    store = so.ingest(first.write(tmp_path / "first"), tmp_path / "x", labels=tmp_path / "asthma.pheno")
    assert kinds(so.fit_path(store, ratios=[0.1]).evaluate(second)) == ["other_label"]
    assert kinds(slores("ingest", second, store.path, "--append", "--axis", "rows", "--id-suffix", "b", "--json")) == [
        "other_label"
    ]


def test_one_person_without_a_call_is_reported(score, tmp_path):
    with pytest.warns(so.SloresWarning, match="1 lack all"):
        score.predict(cohort(1).rows([0]).changed("counts", np.s_[:], np.nan).write(tmp_path / "new"))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda day: day, []),
        (lambda day: day.assign(height=day.height / 100), ["feature_scale"]),
        (lambda day: day.assign(x4=np.nan), ["feature_scale"]),
        (lambda day: day.drop(columns="year"), ["absent_features"]),
        (lambda day: day * 1000, ["scale"]),
    ],
)
def test_appended_tables(tmp_path, change, expected):
    so.ingest(X, tmp_path / "x", Y, missing="zero")
    features, _, y = study(1)
    change(features).assign(y=y).to_csv(tmp_path / "day.csv", index=False)
    assert (
        kinds(slores("ingest", tmp_path / "day.csv", tmp_path / "x", "--append", "--label", "y", "--json")) == expected
    )


def test_findings_are_in_the_json_and_at_the_top_of_the_page_without_anyones_id(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = cohort(0).changed("samples", np.s_[:], [f"person{at}" for at in range(500)])
    table = pd.DataFrame({"IID": first.samples, "asthma": first.y + 1, "family": first.samples[np.arange(500) // 2]})
    table.assign(split=["train", "train", "train", "test"] * 125)[5:].to_csv("t.tsv", sep="\t", index=False)
    (tmp_path / "withdrawn").write_text("person7\nperson999\n")
    given = "--labels", "t.tsv:asthma", "--split", "t.tsv:split", "--groups", "t.tsv:family", "--remove", "withdrawn"
    fitted = slores("fit", first.write("first"), *given, "--ratio", 0.01, "--out", "m", "--json")
    assert kinds(fitted) == ["groups_cross_split"] and fitted["findings"][0]["count"] == 123
    second = cohort(1).columns(np.s_[4:]).write("validation")
    scores = slores("evaluate", "m", second, "--missing", "mean", "--report", "page.html", "--json")
    assert kinds(scores) == ["other_label", "absent_features"]
    assert (scores["data"], scores["features_absent"]) == ("validation.bed", 4)
    assert kinds(slores("predict", "m", second, "--missing", "mean", "--out", "p.csv", "--json")) == ["absent_features"]
    page = (tmp_path / "page.html").read_text()
    top = page.partition("Certified")[0]
    assert all(words in top for words in ("Scored on validation.bed", "lacks 4 of", "both sides of the split"))
    record = (tmp_path / "m.run.json").read_text()
    assert any("withheld" in message for message in json.loads(record)["messages"])
    assert "person" not in page + record + zipfile.ZipFile("m").read("model.json").decode()


def test_folds_that_divide_a_group_are_reported():
    def found(**options):
        return kinds(so.fit_path(X, Y, ratios=[0.5], groups=np.arange(400) // 4, **options).record)

    assert found(cv=np.arange(400) % 3) == ["groups_cross_folds"]
    assert found(cv=3) == found(split=["train"] * 300 + ["test"] * 100) == []


def test_evaluation_says_which_weights_it_used():
    first, second = (features.assign(y=y, w=np.where(y, 1, 20)) for features, _, y in map(study, (0, 1)))
    path = so.fit_path(first, label="y", sample_weight="w", ratios=[0.1])
    results = [path.evaluate(second, sample_weight=weights) for weights in (None, "none", "w")]
    assert [(kinds(one), one["weights"], one["label"]) for one in results] == [
        (["unweighted"], None, "y"),
        ([], None, "y"),
        ([], "w", "y"),
    ]
    assert results[0]["deviance"] == results[1]["deviance"] != results[2]["deviance"]


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("name", ["newsgroup", "yahoo_health", "leukemia", "prostate_singh", "arcene"])
def test_a_second_half_of_real_data_raises_no_alarm(real_data, tmp_path, recwarn, name, standardize):
    features, y = load_real(real_data, name)
    features = features.tocsr()
    first, second = np.array_split(np.random.default_rng(standardize).permutation(len(y)), 2)
    store = so.ingest(features[first], tmp_path / "x", y[first])
    path = so.fit_path(store, ratios=[0.2 if standardize else 0.01], standardize=standardize)
    assert kinds(path.evaluate(features[first], y[first])) == ["training_rows"]
    recwarn.clear()
    assert kinds(path.evaluate(features[second], y[second])) == []
    path.predict(features[second])
    so.ingest(features[second], tmp_path / "x", y[second], append=True)
    assert [str(one.message) for one in recwarn if one.category is so.SloresWarning] == []


def test_real_second_cohorts_raise_no_alarm(real_data):
    formats = real_data / "formats"
    labels = {"labels": formats / "expression/actual.csv"}
    golub = so.fit_path(formats / "expression/data_set_ALL_AML_train.csv", ratios=[0.05], standardize=True, **labels)
    assert kinds(golub.evaluate(formats / "more/data_set_ALL_AML_independent.csv", drop="call", **labels)) == []
    table = formats / "plink/penncath_clinical.csv"
    given = {"labels": table, "label": "CAD", "covariates": f"{table}:sex,age"}
    is_first = np.arange(1401) < 900
    heart = so.fit_path(formats / "plink/penncath_lite.bed", keep=is_first, ratios=[0.3], standardize=True, **given)
    assert kinds(heart.evaluate(formats / "plink/penncath_lite.bed", remove=is_first, **given)) == []
