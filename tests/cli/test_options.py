"""No option is dropped or guessed without a word."""

import numpy as np
import pandas as pd
import pytest

import slores_ooc as so
from tests.processes import slores
from tests.samples import make
from tests.schema.cohorts import Cohort

pytestmark = pytest.mark.filterwarnings("error::slores_ooc.SloresWarning")

X, Y = make(120, 12)
FIT = "fit", "c.bed", "--ratio", 0.3, "--out", "m"


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort = Cohort.draw()
    cohort.write("c")
    for name, words in {"a": "s1 s2", "b": "s2 s3 s4", "v": "rs1", "w": "rs2 rs3"}.items():
        (tmp_path / name).write_text("\n".join([*words.split(), ""]))
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"IID": cohort.samples})
    people.assign(status=cohort.y, age=rng.normal(50, 9, 200)).to_csv("pheno.tsv", sep="\t", index=False)
    people.assign(PC1=rng.normal(size=200))[::-1].to_csv("pcs.tsv", sep="\t", index=False)
    return cohort


def test_repeated_lists_and_tables_add_up(cohort):
    tables = "--covariates", "pheno.tsv:age", "--covariates", "pcs.tsv"
    found = slores(*FIT, "--remove", "a", "--remove", "b", "--exclude", "v", "--exclude", "w", *tables, "--json")
    assert (found["samples_used"], found["features_excluded"], found["covariates"]) == (196, 3, ["age", "PC1"])
    path = so.fit_path("c.bed", ratios=[0.3], remove=["a", "b"], exclude=["v", "w"], covariates=[*tables[1::2]])
    np.testing.assert_allclose(path.coef.toarray(), so.load_model("m").coef.toarray())
    both = pd.read_csv("pheno.tsv", sep="\t").merge(pd.read_csv("pcs.tsv", sep="\t"))[["age", "PC1"]]
    found = slores("predict", "m", "c.bed", "--covariates", "pcs.tsv", "--covariates", "pheno.tsv", "--json")
    np.testing.assert_allclose(found["probability"], path.predict_proba("c.bed", 0, covariates=both.to_numpy()))
    assert slores("evaluate", "m", "c.bed", *tables, "--keep", "a", "--keep", "b", "--json")["n"] == 4


@pytest.mark.parametrize(
    "flags",
    [
        ("--labels", "pheno.tsv:status", "--labels", "pcs.tsv"),
        ("--tol=0.01", "--tol", "0.1"),
        ("--standardize", "--no-standardize"),
    ],
)
def test_two_values_for_one_flag_are_refused(cohort, flags):
    assert "is given 2 times" in slores(*FIT, *flags, "--json", code=2)["error"]


def test_two_weights_for_one_class_are_refused(cohort):
    assert "two weights" in slores(*FIT, "--class-weight", "1=2", "--class-weight", "1=5", "--json", code=2)["error"]


def test_the_same_value_twice_is_harmless(cohort):
    assert slores(*FIT, "--tol", 0.01, "--tol", 0.01, "--json", "--json")["tol"] == 0.01


def test_the_configuration_file(cohort, tmp_path):
    (tmp_path / "job.toml").write_text('remove = ["a", "b"]\nseed = 3\n[fit]\nno-intercept = true\n')
    done = slores(*FIT, "--config", "job.toml")
    assert "warning" not in done.stderr and "4 by --keep or --remove" in done.stdout
    assert so.load_model("m").intercept[0] == 0
    assert "takes the place of the configured b" in slores(*FIT, "--config", "job.toml", "--remove", "a").stderr
    (tmp_path / "job.toml").write_text('remove = "b"\n[fit]\nremove = "a"\n')
    assert "takes the place of the configured b" in slores(*FIT, "--config", "job.toml").stderr


@pytest.mark.parametrize(
    "options",
    [
        {"n_features": 10},
        {"index_base": 1},
        {"delimiter": ";"},
        {"header_row": 2},
        {"format": "csv"},
        {"seed": 1},
        {"min_ratio": 0.1},
        {"flip_strands": True},
        {"missing_covariates": "mean"},
        {"labels_id": "id"},
    ],
    ids=lambda options: next(iter(options)),
)
@pytest.mark.parametrize("stored", [False, True])
def test_an_option_that_cannot_apply_is_reported(tmp_path, options, stored):
    data = so.ingest(X, tmp_path / "x", Y) if stored else X
    with pytest.raises(so.SloresError if stored and "n_features" in options else so.SloresWarning) as caught:
        so.fit_path(data, Y, ratios=[0.5], **options)
    assert next(iter(options)) in str(caught.value)


def test_the_label_is_never_its_own_covariate(cohort):
    with pytest.warns(so.SloresWarning, match="left 'status' out of the covariates"):
        path = so.fit_path("c.bed", labels="pheno.tsv", label="status", covariates="pheno.tsv", ratios=[0.3])
    assert path.covariate_names == ("age",) and len(path.predict("c.bed", covariates="pheno.tsv")) == 200
    with pytest.warns(so.SloresWarning, match="'status' is the label in another coding"):
        so.fit_path("c.bed", covariates="pheno.tsv", ratios=[0.3])


@pytest.mark.parametrize(
    "labels",
    [
        np.where(Y, "case", "control"),
        np.where(Y, "Cancer", "Normal"),
        np.where(Y, "cancer", "normal tissue"),
        np.where(Y, "fraud", "not fraud"),
        pd.Series(pd.Categorical(np.where(Y, "high", "low"), ["low", "high"], ordered=True)),
    ],
)
def test_a_reference_group_that_becomes_the_positive_class_is_warned_of(labels):
    with pytest.warns(so.SloresWarning, match="the positive class is .*positive"):
        path = so.fit_path(X, labels, ratios=[0.5])
    for positive in path.classes:
        so.fit_path(X, labels, ratios=[0.5], positive=positive)


def test_only_one_class_against_the_rest_takes_any_other_label(tmp_path):
    new = make(120, 12, seed=0)[0] + 0.01
    for labels, options in (
        (np.where(Y, "spam", "not spam"), {}),
        (np.where(Y, "spam", ["a", "b"] * 60), {"positive": "spam"}),
    ):
        so.fit_path(X, labels, ratios=[0.5], **options).save(tmp_path / "model")
        path = so.load_model(tmp_path / "model")
        if options:
            assert path.evaluate(new, np.where(Y, "spam", "junk"))["n"] == 120
        else:
            with pytest.raises(so.SloresError, match="'junk'"):
                path.evaluate(new, np.where(Y, "spam", "junk"))


def test_a_quantity_is_not_fitted_as_classes_without_a_word():
    with pytest.warns(so.SloresWarning, match="15 whole numbers from 40 to 54"):
        so.fit_path(X, 40 + np.arange(120) % 15, ratios=[0.9])
    so.fit_path(X, 1 + np.arange(120) % 20, ratios=[0.9])
    with pytest.raises(so.SloresError, match="only classes are fitted") as caught:
        so.fit_path(X, X[:, 0])
    assert "--positive" not in str(caught.value)


def test_labels_in_another_coding_are_blamed_on_their_file(cohort):
    with pytest.raises(so.SloresError, match=r"^pheno\.tsv has labels"):
        so.fit_path("c.bed", ratios=[0.3]).evaluate("c.bed", labels="pheno.tsv:status")


def test_integers_that_name_features():
    genes = pd.DataFrame(X, columns=np.arange(12) + 5)
    assert so.fit_path(genes, Y, ratios=[1e-3], extract=[6, 16]).features.names.tolist() == ["6", "16"]
    assert so.fit_path(genes, Y, ratios=[1e-3], extract=[0, 1]).features.names.tolist() == ["5", "6"]
    for option in ({"extract": [6, 7]}, {"unpenalized": [6]}, {"penalty_factor": {6: 0.5}}):
        with pytest.raises(so.SloresError, match="both names and positions"):
            so.fit_path(genes, Y, **option)


def test_priors_may_list_variants_that_the_data_lacks(cohort, caplog):
    found = so.fit_path("c.bed", ratios=[0.3], penalty_factor={"rs1": 0.1, "rs999": 0.5})
    assert "1 of 2 are not among" in caplog.text
    expected = so.fit_path("c.bed", ratios=[0.3], penalty_factor={"rs1": 0.1})
    np.testing.assert_array_equal(found.coef.toarray(), expected.coef.toarray())
    with pytest.raises(so.SloresError, match="no feature called 'rs999'"):
        so.fit_path("c.bed", penalty_factor={"rs999": 0.5})
