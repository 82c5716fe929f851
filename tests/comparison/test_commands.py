"""`slores compare` and scripts/paper.py, end to end."""

import json
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from matplotlib.image import imread
from sklearn.datasets import dump_svmlight_file
from typer.testing import CliRunner

from slores_ooc.cli.app import app
from slores_ooc.comparison.samples import load
from slores_ooc.errors import BudgetError
from slores_ooc.scan.resources import Resources

ROOT = Path(__file__).parents[2]
FIGURES = ("rejection.png", "sequential.png", "time.png", "time-liblinear.png")


@pytest.fixture
def file(tmp_path):
    rng = np.random.default_rng(0)
    X = sp.csr_matrix(rng.poisson(0.2, (60, 40)).astype(float))
    y = np.where(X @ np.r_[3, -3, np.zeros(38)] + rng.normal(size=60) > 0, 1, -1)
    dump_svmlight_file(X, y, str(tmp_path / "arcene.svm"), zero_based=False)
    return tmp_path / "arcene.svm"


def compare(*arguments):
    return CliRunner().invoke(app, ["compare", *map(str, arguments)])


def test_compare(file, tmp_path):
    fewer = ["--safe-repeats", 2, "--sequential-repeats", 1, "--timed-repeats", 1]
    run = compare(file, "--repeats", 3, *fewer, "--out", tmp_path / "out")
    assert run.exit_code == 0, run.output
    assert run.stdout.count("strong") == run.stdout.count("strong (unsafe)") == 3 and "solve: done" not in run.output
    result = json.loads((tmp_path / "out" / "comparison.json").read_text())
    assert {rule: one["repeats"] for rule, one in result["rules"].items()} == {
        "slores": 3,
        "tight": 3,
        "safe": 2,
        "strong": 3,
    }
    for part in (result["rules"], result["sequential"]):
        for rule, one in part.items():
            assert one["safe"] == (rule != "strong") and len(one["rejection"]) == 86 and one["rejection"][0] > 0.9
            assert one["wrong_discards"] == 0 or rule == "strong"
    assert result["sequential"]["slores"]["rejection"][-1] > result["rules"]["slores"]["rejection"][-1]
    for rule in ("none", "slores", "tight", "safe"):
        assert max(result["excess"][rule].values()) < 1e-6
        assert [len(times) for times in result["separate_seconds"][rule].values()] == [86] * 3
    assert all(imread(tmp_path / "out" / name).std() > 0 for name in FIGURES)


def test_compare_refusals(file, tmp_path):
    (tmp_path / "three.svm").write_text("1 1:1\n2 1:2\n3 1:3\n")
    for arguments, message in (
        ([file, "--timed-repeats", 0], "--timed-repeats must be"),
        ([file, "--out", file], "is an input"),
        ([tmp_path / "three.svm"], "positive"),
    ):
        run = compare(*arguments)
        assert run.exit_code == 2 and message in run.output


def test_data_past_the_budget_is_refused():
    frame = pd.DataFrame(np.eye(400)).rename(columns=str)
    with pytest.raises(BudgetError, match="holds all the data in memory"):
        load(frame, Resources.of("10MB"), label="0")


def test_the_script_rewrites_only_between_the_markers(file, tmp_path, monkeypatch):
    page = Path(shutil.copy(ROOT / "docs" / "paper.md", tmp_path))
    before = page.read_text("utf-8")
    arguments = [tmp_path, "--only", "arcene", "--repeats", 1, "--docs", tmp_path]
    monkeypatch.setattr(sys, "argv", ["paper.py", *map(str, arguments)])
    runpy.run_path(str(ROOT / "scripts" / "paper.py"), run_name="__main__")
    old, new = (text.split("<!-- ") for text in (before, page.read_text("utf-8")))
    assert new[::2] == old[::2] and len(new) == 11
    assert "60 x 10,000" in new[1] and not any("newsgroup" in part for part in new[1::2])
    assert sorted(image.name for image in (tmp_path / "images").iterdir()) == sorted(FIGURES)
