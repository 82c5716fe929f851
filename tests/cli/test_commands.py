import csv
import io
import json
import os
import pty
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import typer

import slores_ooc as so
from slores_ooc.cli.app import app
from slores_ooc.memory import parse_size
from tests.processes import finish, slores, start
from tests.samples import make, write_libsvm


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = make(100, 30)
    write_libsvm("x.svm", X, y)
    table = pd.DataFrame(X).add_prefix("g").assign(status=np.where(y, "sick", "=ok"))
    table.insert(0, "id", [f"@{i}" for i in range(100)])
    table.to_csv("x.csv", index=False)
    side = pd.DataFrame(
        {"id": table.id, "age": X[:, 0] * 9 + 50, "w": np.arange(100) % 3 + 1, "fold": list("abcd") * 25}
    )
    side[::-1].to_csv("side.csv", index=False)
    return X, y, side


def test_the_main_job(files):
    X, y, _ = files
    assert slores("ingest", "x.svm", "x.zarr", "--json")["shape"] == [100, 30]
    assert "intact" in slores("verify", "x.zarr").stdout and "100 samples" in slores("info", "x.zarr").stdout
    screened = slores("screen", "x.zarr", "--ratio", 0.9, "--ratio", 0.5, "--out", "kept.npz", "--json")
    assert screened["n_kept"] == so.screen(X, y, [0.9, 0.5]).n_kept.tolist() and screened["scans"] == 1
    assert "unsafe" in slores("screen", "x.zarr", "--rule", "strong").stderr
    summary = slores("fit", "x.zarr", "--out", "model", "--n-lambdas", 10).stdout
    assert all(word in summary for word in ("10 certified", "kept", "non-zero", "gap", "scans", "top features"))
    assert slores("info", "model", "--json")["converged"] == [True] * 10
    predicted = pd.read_csv(io.StringIO(slores("predict", "model", "x.svm").stdout))
    np.testing.assert_allclose(predicted.probability, so.fit_path(X, y, n_lambdas=10).predict_proba(X, -1), atol=1e-4)
    assert "is a model" in slores("screen", "x.zarr", "--out", "model", code=2).stderr
    assert sorted(os.listdir()) == ["kept.npz", "model", "model.run.json", "side.csv", "x.csv", "x.svm", "x.zarr"]


def test_every_variant_has_a_flag(files):
    X, y, side = files
    with open("factors.csv", "w") as file:
        file.write("g1,3\ng2,0.5\n")
    flags = """--label STATUS --id-column id --covariates side.csv:age --weights side.csv:w --folds side.csv:fold
        --l1-ratio 0.5 --penalty-factors factors.csv --unpenalized g3 --class-weight sick=2 --n-lambdas 5
        --standardize --out model --json"""
    result = slores("fit", "x.csv", *flags.split())
    factors = np.r_[1, 3, 0.5, 0, np.ones(26)]
    options = {
        "covariates": side.age.to_numpy(),
        "sample_weight": side.w.to_numpy() * (1 + y),
        "cv": side.fold.to_numpy(),
    }
    expected = so.fit_path(X, y, n_lambdas=5, standardize=True, l1_ratio=0.5, penalty_factor=factors, **options)
    np.testing.assert_allclose(result["cv"]["deviance"]["mean"], expected.cv.mean(), atol=1e-4)

    slores("predict", "model", "x.csv", "--id-column", "id", "--covariates", "side.csv", "--out", "p.csv")
    with open("p.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["sample"] == "'@0" and {row["prediction"] for row in rows} == {"sick", "'=ok"}
    probabilities = expected.predict_proba(X, covariates=side.age.to_numpy())
    np.testing.assert_allclose([float(row["probability"]) for row in rows], probabilities, atol=1e-3)


def test_the_run_record_and_options_from_a_file():
    with open("job.toml", "w") as file:
        file.write('memory = "4GB"\nrule = "slores"\n')
        file.write('[fit]\ndata = "x.svm"\nout = "m"\nstandardize = true\nratio = [0.5, 0.2]\ntol = 1e-3\n')
    slores("fit", "--config", "job.toml", "--tol", 1e-7)
    with open("m.run.json") as file:
        record = json.load(file)
    assert record["options"]["standardize"] and record["options"]["tol"] == 1e-7 and len(record["gap"]) == 2
    assert record["fingerprint"] == so.ingest("x.svm", "x.zarr").fingerprint and record["memory_budget"] == 4e9
    assert record["versions"]["numpy"] == np.__version__ and record["peak_memory_bytes"] > 1e7
    assert record["scans"] == 1 and record["bytes_read"] >= 24_000 and record["wall_seconds"] > 0
    with open("job.toml", "a") as file:
        file.write("standardise = true\n")
    assert "standardise" in slores("fit", "--config", "job.toml", code=2).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit nothing.svm --out m", "nothing.svm"),
        ("fit x.svm", "--out"),
        ("fit x.svm --out x.csv", "left alone"),
        ("fit x.svm --out m --memory 50MB", "minimum is"),
        ("fit x.csv --out m --id-column id", "status"),
        ("fit x.svm --out m --class-weight heavy", "LABEL=WEIGHT"),
        ("predict x.svm x.svm", "not a slores model"),
        ("screen x.svm --out x.svm", "is an input"),
        ("screen x.c* --out x.csv", "is an input"),
        ("fit x.svm --out m --weights side.csv:w --record side.csv", "is an input"),
        ("fit x.svm --out m --record m", "another output"),
        ("fit x.svm --out m --choice 1se", "Add --cv"),
        ("predict m x.svm --out p.parquet", "plain CSV"),
        ("info .", "no store here"),
        ("ingest x.svm x.csv/x.zarr", "x.csv/x.zarr"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(arguments, message):
    error = slores(*arguments.split(), "--quiet", code=2).stderr
    assert message in error and error.count("\n") == 1
    assert message in slores(*arguments.split(), "--json", code=2)["error"]
    assert sorted(os.listdir()) == ["side.csv", "x.csv", "x.svm"]


def test_a_closed_pipe_does_not_stop_the_work():
    process = start("slores_ooc", "fit", "x.svm", "--out", "m", "--n-lambdas", 3)
    process.stdout.close()
    process.stderr.close()
    assert process.wait(timeout=200) == 0 and so.load_model("m").converged.sum() == 3


def test_an_uncertified_lambda_gives_exit_code_3():
    assert "not certified" in slores("fit", "x.svm", "--out", "m", "--ratio", 0.5, "--tol", 1e-30, code=3).stderr
    assert not so.load_model("m").converged.any()


@pytest.mark.slow
def test_the_whole_process_stays_within_its_budget_and_its_projection():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 80_000), np.float32)
    np.save("big.npy", X)
    np.savetxt("y.txt", X[:, :5].sum(axis=1) + rng.normal(size=1000) > 0, "%d")
    refusal = finish(start("slores_ooc", "ingest", "big.npy", "big.zarr", "--memory", "1MB"), 2)[1]
    limit = parse_size(refusal.split("minimum is ")[1].split(". ")[0]) + 60_000_000
    budget = ["--memory", limit, "--record", "record.json"]
    fit = ["fit", "big.zarr", "--standardize", "--min-ratio", 0.1, *budget]
    peaks = []
    for arguments in (["ingest", "big.npy", "big.zarr", "--labels", "y.txt", *budget], [*fit, "--out", "m"]):
        finish(start("slores_ooc", *arguments))
        with open("record.json") as file:
            record = json.load(file)
        peaks.append(record["peak_memory_bytes"])
    plan = json.loads(finish(start("slores_ooc", *fit, "--dry-run", "--json"))[0])
    assert max(peaks) < limit and peaks[1] < plan["projected_memory"] <= limit
    assert sum(record["converged"]) == 100 and record["bytes_read"] < 4 * X.nbytes


def test_help_lists_every_flag_once_under_its_heading():
    shown = finish(start("slores_ooc", "fit", "--help"))[0]
    sections = dict(re.findall(r"^(\w[\w ]+):\n((?:  .*\n)+)", shown, re.MULTILINE))
    flags = {heading: re.findall(r"^  (--[\w-]+)", text, re.MULTILINE) for heading, text in sections.items()}
    declared = [one.opts[0] for one in typer.main.get_command(app).commands["fit"].params if one.opts[0][0] == "-"]
    assert sorted(flag for own in flags.values() for flag in own) == sorted(declared)
    assert "--feature-groups" in flags["The model"] and "--groups" in flags["Choosing lambda"]
    assert "slores fit [OPTIONS] DATA...\n" in shown and "list[" not in shown


def test_help_loads_no_numerical_library():
    code = "import sys, slores_ooc.cli; print(*sorted(sys.modules))"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "typer" in loaded and not {"numpy", "scipy", "numba", "dask", "zarr", "sklearn"} & set(loaded)


def test_a_first_run_says_that_it_compiles_and_a_terminal_gets_bars(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first = [start("slores_ooc", "ingest", "x.svm", name, env=cache) for name in "ab"]
    assert any("compiling" in errors for _, errors in list(map(finish, first)))
    reader, terminal = pty.openpty()
    second = start("slores_ooc", "ingest", "x.svm", "c", env={**cache, "TERM": "xterm"}, stderr=terminal)
    assert second.wait(timeout=120) == 0
    shown = os.read(reader, 1 << 16).decode(errors="replace")
    assert "━" in shown and "compiling" not in shown


def test_real_studies_in_one_command(real_data):
    plink, expression = real_data / "formats" / "plink", real_data / "formats" / "expression"
    common = "--standardize", "--cv", 5, "--min-ratio", 0.3, "--out", "m", "--json"
    heart = slores(
        "fit", plink / "penncath_lite.bed", "--labels", plink / "penncath_clinical.csv", "--label", "CAD", *common
    )
    assert (heart["n_samples"], heart["n_features"], sum(heart["converged"])) == (1401, 4367, 100)
    golub = slores("fit", expression / "data_set_ALL_AML_train.csv", "--labels", expression / "actual.csv", *common)
    assert golub["classes"] == ["ALL", "AML"] and golub["cv"]["auc"]["mean"][golub["chosen_index"]] > 0.9
