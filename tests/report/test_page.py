"""The HTML page, as a parser and as a real browser see it."""

import os
import shutil
import subprocess
from collections import Counter, defaultdict
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import scipy.sparse as sp
from typer.testing import CliRunner

import slores_ooc as so
from slores_ooc.cli.app import app
from slores_ooc.model.path import Features
from tests.schema.cohorts import Cohort


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.texts, self._tag = Counter(), [], defaultdict(list), None
        self.feed(source)
        self.prose = " ".join(self.texts["p"] + self.texts["text"])

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.attributes += attributes
        self._tag = tag

    def handle_data(self, text):
        self.texts[self._tag].append(text)


def written(path, folder):
    so.write_report(path, folder / "report.html")
    return Page((folder / "report.html").read_text("utf-8"))


def test_in_chromium_names_stay_text(path, names, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    so.write_report(path, tmp_path / "report.html", title=names[0], note=names[1])
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync enable-logging=stderr dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    run = subprocess.run(
        [*command, (tmp_path / "report.html").as_uri()], capture_output=True, encoding="utf-8", timeout=120, check=True
    )
    page = Page(run.stdout)
    assert "CONSOLE" not in run.stderr
    assert page.tags["svg"] == 7 and page.tags["h1"] == 1 and page.texts["h1"][0] == names[0]
    assert not {"script", "img", "a", "b", "link"} & set(page.tags)
    for name in names:
        assert page.texts["text"].count(name) == 2 and name in page.texts["td"]
    assert "<b>$ill$</b>" in page.prose
    ids = [value for key, value in page.attributes if key == "id"]
    links = {value for key, value in page.attributes if key.endswith(("href", "src"))}
    assert len(ids) == len(set(ids)) and links <= {f"#{one}" for one in ids}


@pytest.mark.filterwarnings("ignore::slores_ooc.SloresWarning", "error::UserWarning:matplotlib")
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"ratios": [0.1]}, "Certified at every λ"),
        ({"ratios": [2, 1.5]}, "Every coefficient is zero"),
        ({"ratios": [0.1], "tol": 1e-300, "cv": 2}, "NOT certified"),
        ({"n_lambdas": 10, "max_features": 8}, "The path stopped"),
        ({"ratios": [0.1], "max_features": 1}, "stopped after 0 values"),
    ],
    ids=["one lambda", "empty model", "uncertified", "stopped", "no model"],
)
def test_unusual_paths(data, tmp_path, options, expected):
    page = written(so.fit_path(*data, **options), tmp_path)
    assert expected in page.prose and ("Cross-validation" in page.texts["h2"]) == ("cv" in options)


def test_many_classes(data, names, tmp_path):
    labels = np.array([f"_${k}$" for k in range(12)])[data[0].to_numpy()[:, 0].argsort().argsort() // 25]
    page = written(so.fit_path(data[0], labels, ratios=[0.5, 0.05]), tmp_path)
    assert "12 classes" in page.prose and f"{names[0]} (_$0$)" in page.texts["text"] and "_$11$" in page.texts["td"]


def test_a_huge_model_makes_a_small_page(path, tmp_path):
    values = np.linspace(0, 1, 15)[:, None] * np.arange(1, 50_001)
    features = Features(np.arange(50_000), np.zeros(50_000), np.ones(50_000))
    page = written(
        replace(path, terms=replace(path.terms, coefs=(sp.csr_matrix(values),)), features=features), tmp_path
    )
    assert "50,000" in page.texts["dd"] and page.texts["td"][0] == "49999"
    assert (tmp_path / "report.html").stat().st_size < 500_000


def test_the_command(path, tmp_path):
    model = str(tmp_path / "model")
    path.save(model)
    assert CliRunner().invoke(app, ["report", model]).exit_code == 0
    assert Page((tmp_path / "model.html").read_text("utf-8")).tags["svg"] == 7
    assert CliRunner().invoke(app, ["report", model, "--out", model]).exit_code == 2
    assert so.load_model(model).n_features == 20


def test_scores_and_the_genome(tmp_path):
    cohort = Cohort.draw().changed("ids", np.s_[:], [f"<b>${j}$" for j in range(30)])
    bed, labels = cohort.write(tmp_path / "g"), np.array(["_$a$", "<i>"])[cohort.y]
    age = np.random.default_rng(0).normal(size=(200, 1)) + cohort.y[:, None]
    path = so.fit_path(
        bed, labels, covariates=age, split=["train", "train", "val", "test"] * 50, patience=2, n_lambdas=10
    )
    page = written(path, tmp_path)
    assert {"ROC curve", "Calibration", "Confusion", "Along the genome", "Validation"} <= set(page.texts["h2"])
    assert f"{path.test_scores['auc']:.3f}" in page.texts["dd"] and "_$a$" in page.texts["text"]
    assert not {"image", "b", "i"} & set(page.tags)
    so.write_report(path, tmp_path / "other.html", scores=path.evaluate(bed, labels, covariates=age))
    assert "200 samples" in Page((tmp_path / "other.html").read_text("utf-8")).prose
