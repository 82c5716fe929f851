import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import slores_ooc as so
from slores_ooc import events
from slores_ooc.pipeline.group_scans import GroupScans
from tests.processes import slores
from tests.samples import make, write_libsvm, write_plink
from tests.tied_truth import TiedTruth, classes_of, variants

pytestmark = pytest.mark.filterwarnings("ignore:the chosen lambda")
X, Y = make(90, 30)
GROUPS = np.random.default_rng(0).integers(0, 9, 30)
NAMES = [f"snp{j}" for j in range(30)]
VARIANTS = variants(*X.shape) | {"offset": {"offset": np.sin(np.arange(90.0))}}


def coef_with(groups, data=X, **options):
    path = so.fit_path(data, Y, lambdas=[0.05], feature_groups=groups, tol=1e-12, **options)
    assert path.n_nonzero[0] > 2
    return path.coef.toarray()[0]


@pytest.mark.parametrize("variant", VARIANTS)
def test_agrees_with_a_cone_solver(variant):
    path = so.fit_path(X, Y, ratios=[1, 0.99, 0.2], tol=1e-8, feature_groups=GROUPS, **VARIANTS[variant])
    assert path.n_nonzero[0] == 0 and path.n_nonzero[1] in np.bincount(GROUPS)
    TiedTruth(X, Y, GROUPS, **VARIANTS[variant]).check(path, 1e-8)


def test_groups_of_one_are_the_lasso():
    np.testing.assert_allclose(coef_with(np.arange(30)), coef_with(None), atol=1e-6)


def test_each_class_against_the_rest_has_its_own_groups():
    X, y = classes_of()
    path = so.fit_path(X, y, lambdas=[0.08], feature_groups=GROUPS, tol=1e-12)
    for code, coef in enumerate(path.coef):
        alone = so.fit_path(X, y == code, lambdas=[0.08], feature_groups=GROUPS, tol=1e-12)
        np.testing.assert_allclose(coef.toarray(), alone.coef.toarray(), atol=1e-6)


def test_features_that_are_left_out_or_unpenalised_are_no_members():
    others = np.arange(3, 30)
    expected = coef_with(GROUPS[others], X[:, others], covariates=X[:, [2]])
    np.testing.assert_allclose(coef_with(GROUPS, exclude=[0, 1], unpenalized=[2])[others], expected, atol=1e-5)


def test_a_group_without_members_is_not_counted():
    path = so.fit_path(X, Y, ratios=[0.5], feature_groups=GROUPS, penalty_factor=np.where(GROUPS == 0, np.inf, 1))
    assert path.record["feature_groups"] == len(set(GROUPS)) - 1


def test_empty_columns_count_in_the_size_of_their_group():
    wide = sp.hstack([sp.csc_matrix(X), sp.csc_matrix((90, 70_000))], format="csc")
    labels = np.r_[GROUPS, GROUPS, np.full(69_970, 99)]
    expected = coef_with(GROUPS, penalty_factor=np.full(30, 2**0.5))
    np.testing.assert_allclose(coef_with(labels, wide)[:30], expected, atol=1e-6)


@pytest.mark.parametrize("scattered", [False, True])
def test_genotypes_out_of_core_with_a_filter_and_folds(tmp_path, scattered):
    calls, y = make(300, 4000, kind="genotype")
    labels = np.arange(4000) % 800 if scattered else np.arange(4000) // 5
    store = so.ingest(write_plink(tmp_path / "g", calls, y), tmp_path / "store", chunk_size="20kB")
    options = {"n_lambdas": 6, "min_ratio": 0.6, "standardize": True, "cv": 2, "tol": 1e-9}
    path = so.fit_path(store, feature_groups=labels, min_maf=0.15, memory="2MB", **options)
    common = np.minimum(calls.mean(axis=0), 2 - calls.mean(axis=0)) / 2 >= 0.15 - 1e-12
    whole = so.fit_path(calls[:, common], y, feature_groups=labels[common], **options)
    assert path.converged.all() and path.scans > 1 and path.lambda_max == pytest.approx(whole.lambda_max)
    np.testing.assert_allclose(path.coef.toarray()[:, common], whole.coef.toarray(), atol=1e-4)
    np.testing.assert_allclose(path.cv.folds(), whole.cv.folds(), rtol=1e-4)


def rows(pattern, order=range(30)):
    return "".join(pattern.format(name=NAMES[j], group=f"gene{GROUPS[j]}", number=GROUPS[j]) + "\n" for j in order)


FILES = {
    "one to a line": rows("{group}"),
    "numbers": rows("{number}"),
    "under a title": "gene\n" + rows("{group}"),
    "pairs": rows("{name},{group}", range(29, -1, -1)),
    "pairs with titles": "variant\tgene\n" + rows("{name}\t{group}"),
    "blanks": rows("{name} {group}", range(29, -1, -1)),
    "groups first": "gene,variant\n" + rows("{group},{name}"),
    "called after a member": "".join(f"snp{j},snp{np.argmax(own == GROUPS)}\n" for j, own in enumerate(GROUPS)),
    "repeats and strangers": rows("{name};{number}", [*range(30), 3]) + "other;1\n",
}


@pytest.mark.parametrize("form", FILES)
def test_files(tmp_path, form):
    (tmp_path / "groups.txt").write_text(FILES[form])
    found = coef_with(tmp_path / "groups.txt", pd.DataFrame(X, columns=NAMES))
    np.testing.assert_allclose(found, coef_with(GROUPS), atol=1e-6)


def groups_and_notes(path, text, data=None, **options):
    path.write_text(text, encoding="utf-8")
    data, said = pd.DataFrame(X, columns=NAMES) if data is None else data, []
    with events.listening(said.append):
        model = so.fit_path(data, Y, lambdas=[1e-3], feature_groups=path, **options)
    groups = dict(zip(model.features.names.tolist(), model.features.groups.tolist(), strict=True))
    return [groups[name] for name in NAMES[:3]], " ".join(
        event.text for event in said if isinstance(event, events.Note)
    )


def test_two_spellings_of_a_group(tmp_path):
    file, store = tmp_path / "groups.csv", so.ingest(pd.DataFrame(X, columns=NAMES), tmp_path / "store", y=Y)
    assert len(set(groups_and_notes(file, "snp0,caf\u00e9\nsnp1,cafe\u0301\nsnp2,caf\u00e9\n")[0])) == 1
    text = "snp0,wnt\nsnp1,Wnt.\nsnp2,wnt\nsnp3,b\nsnp4,NA\nsnp5,na\n"
    assert groups_and_notes(file, text, store, similar_labels="merge")[0] == ["wnt", "wnt", "wnt"]
    assert groups_and_notes(file, text, store, similar_labels="keep")[0] == ["wnt", "Wnt.", "wnt"]


def test_a_first_line_that_is_odd_is_still_data(tmp_path):
    groups, notes = groups_and_notes(tmp_path / "groups.csv", "snp0,\nsnp1,a\nsnp2,a\n")
    assert groups == ["", "a", "a"]
    groups, notes = groups_and_notes(
        tmp_path / "groups.csv", "gone,b\n" + rows("{name},a", range(25)) * 9 + "snp29,b\n"
    )
    assert groups == ["a", "a", "a"] and "'gone'" in notes


def test_columns_are_picked_from_a_wider_table(tmp_path):
    (tmp_path / "map.csv").write_text("gene,place,variant\n" + rows("{group},7,{name}"))
    found = coef_with(f"{tmp_path}/map.csv:variant,gene", pd.DataFrame(X, columns=NAMES))
    np.testing.assert_allclose(found, coef_with(GROUPS), atol=1e-6)


@pytest.mark.parametrize(
    "given",
    [
        {name: f"gene{group}" for name, group in zip(NAMES, GROUPS, strict=True) if group > 3},
        pd.Series(np.where(GROUPS > 3, GROUPS, np.nan), NAMES)[::-1],
        [int(group) if group > 3 else None for group in GROUPS],
    ],
    ids=["mapping", "series", "list"],
)
def test_a_feature_without_a_group_stands_alone(given):
    expected = coef_with(np.where(GROUPS > 3, GROUPS, -1 - np.arange(30)))
    np.testing.assert_allclose(coef_with(given, pd.DataFrame(X, columns=NAMES)), expected, atol=1e-6)


def test_levels_from_the_command_line_to_the_export_and_the_report(tmp_path):
    colour = np.array(["=red", "green", "blue"])[(Y + (X[:, 0] > 1) * 2) % 3]
    pd.DataFrame({"y": Y, "a": X[:, 1], "<b>": colour, "c": X[:, 2]}).to_csv(tmp_path / "x.csv", index=False)
    reading = "--label", "y", "--categorical", "<b>", "--feature-groups", "levels"
    slores("fit", tmp_path / "x.csv", *reading, "--lambda", 0.02, "--tol", 1e-12, "--out", tmp_path / "model")
    slores("export", tmp_path / "model", "--out", tmp_path / "coef.csv")
    table = pd.read_csv(tmp_path / "coef.csv").set_index("feature")
    levels = ["=red", "blue", "green"]
    encoded = np.column_stack([X[:, 1:3], colour[:, None] == levels])
    expected = TiedTruth(encoded, Y, np.array([0, 1, 2, 2, 2])).solve(0.02)[1][2:, 0]
    own = table.loc[[f"<b>={level}" for level in levels]]
    np.testing.assert_allclose(own.coefficient, expected, atol=1e-3)
    assert own.group.tolist() == ["<b>"] * 3
    slores("report", tmp_path / "model", "--out", tmp_path / "page.html")
    assert "<td>&lt;b&gt;</td><td>3</td>" in (tmp_path / "page.html").read_text("utf-8")
    assert slores("screen", tmp_path / "x.csv", *reading, "--ratio", 0.99, "--json")["n_kept"] == [3]


def test_the_estimators_take_groups():
    fitted = so.SloresClassifier(0.05, feature_groups=GROUPS, tol=1e-12).fit(X, Y)
    np.testing.assert_allclose(fitted.coef_[0], coef_with(GROUPS), atol=1e-6)
    chosen = so.SloresClassifierCV(3, alphas=8, min_ratio=0.1, feature_groups=GROUPS).fit(X, Y).coef_[0] != 0
    assert chosen.any() and (np.isin(GROUPS, GROUPS[chosen]) == chosen).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (GROUPS[1:], "29 labels"),
        (np.ones((30, 2)), "one label for each"),
        ({"gene": ["snp0", "snp1"]}, "from each feature to its group"),
        ({"rs1": "a"}, "none of 'rs1'"),
        ("levels", "no categorical column"),
        ("snp0,a\nsnp1,a\nsnp0,b\n", "'snp0' in both 'a' and 'b'"),
        ("a\na\nb\n", "lists 3 groups"),
        ("pathway\n" + rows("{group}", range(29)), "lists 29 groups below its title"),
        ("snp0,wnt\nsnp1,Wnt\n", "'wnt'.*would be different groups"),
        ("snp0,snp1\nsnp2,snp3\n", "members of one group on each line"),
        (pd.Series([0, *GROUPS]), "no feature at position 30"),
        ("snp0,a,1\nsnp1,a,2\n", "has 3 columns"),
    ],
)
def test_refusals(tmp_path, given, message):
    if isinstance(given, str) and "\n" in given:
        (tmp_path / "groups.csv").write_text(given)
        given = tmp_path / "groups.csv"
    with pytest.raises(so.SloresError, match=message):
        coef_with(given, pd.DataFrame(X, columns=NAMES))


def test_indices_from_the_wrong_base_are_refused(tmp_path):
    data = write_libsvm(tmp_path / "x.svm", X, Y)
    for base in (0, 1):
        (tmp_path / f"{base}.csv").write_text("".join(f"{j},g{group}\n" for j, group in enumerate(GROUPS, base)))
    np.testing.assert_allclose(coef_with(tmp_path / "1.csv", data), coef_with(GROUPS), atol=1e-6)
    with pytest.raises(so.SloresError, match=r"no feature '0'.*from 1 to 30"):
        coef_with(tmp_path / "0.csv", data)


def test_a_group_is_never_read_in_part(tmp_path, monkeypatch):
    """Rare columns are constant in some fold, where the bounds of their group pass them by."""
    X, y = make(60, 1500, kind="sparse")
    X = X.multiply(np.random.default_rng(0).random(X.shape) < 0.6)
    labels, run, whole = np.arange(1500) // 3, GroupScans._run, []
    varies = X.toarray().std(axis=0) > 0

    def watched(self, kind, task, record, wanted, read):
        whole.append(np.array_equal(np.isin(labels, labels[wanted]) & varies, wanted))
        run(self, kind, task, record, wanted, read)

    monkeypatch.setattr(GroupScans, "_run", watched)
    store = so.ingest(X.tocsc(), tmp_path / "x", y, chunk_size="2kB")
    path = so.fit_path(store, n_lambdas=12, min_ratio=0.4, cv=2, feature_groups=labels, memory="650kB")
    assert path.record["evictions"] > 0 and len(whole) > 1 and all(whole)
