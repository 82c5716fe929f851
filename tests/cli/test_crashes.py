"""Kill real processes at seeded moments. A moment is the n-th file operation, so every run hits the same ones."""

import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import slores_ooc as so
from tests.processes import finish, slores
from tests.samples import make, write_libsvm
from tests.truth import Truth

#: The command line, with a checkpoint after every λ, which sends itself a signal at one moment.
DOOMED = """
import itertools, os, sys
from slores_ooc.cli import main
from slores_ooc.pipeline import working

working._LEAST_WORK = working._PASSES_PER_CHECK = 0
number, moment, seen = int(sys.argv.pop(1)), int(sys.argv.pop(1)), itertools.count(1)

def hook(event, arguments):
    touches = event in ("open", "os.rename", "os.remove", "os.rmdir") and "target" in str(arguments[0])
    if touches and next(seen) == moment:
        os.kill(os.getpid(), number)

sys.addaudithook(hook)
try:
    main()
finally:
    print(next(seen) - 1, file=sys.stderr)
"""
X, Y = make(150, 400, kind="sparse")
COMMANDS = {
    "ingest": "ingest all.svm target --overwrite --chunk-size 9000",
    "append": "ingest rest.svm target --append --chunk-size 4000",
    "fit": "fit whole.zarr --out target --n-lambdas 8 --min-ratio 0.1 --standardize",
}


def doomed(job, number, moment):
    command = [sys.executable, "-c", DOOMED, str(int(number)), str(moment), *COMMANDS[job].split()]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, rows in (("all", slice(None)), ("first", slice(100)), ("rest", slice(100, None))):
        write_libsvm(f"{name}.svm", X[rows], Y[rows])
    so.ingest("all.svm", "whole.zarr")


def reset(job, folder):
    for path in folder.glob("*target*"):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    if job == "append":
        so.ingest("first.svm", "target")


def state(job):
    """How many rows or λ the output holds, after checking that they are right; 0 if it does not open."""
    try:
        opened = so.load_model("target") if job == "fit" else so.open_store("target")
    except so.SloresError:
        return 0
    if job == "fit":
        Truth(X, Y, True).check(opened, [2, 7])
        return len(opened.lambdas)
    rows = opened.shape[0]
    assert so.verify(opened) and (opened.columns() != X[:rows]).nnz == 0 and opened.labels.tolist() == Y[:rows].tolist()
    return rows


@pytest.mark.slow
@pytest.mark.parametrize(("job", "before", "after"), [("ingest", 0, 150), ("append", 100, 150), ("fit", 0, 8)])
def test_sigkill_never_leaves_wrong_content_and_the_rerun_completes(tmp_path, job, before, after):
    reset(job, tmp_path)
    total = int(finish(doomed(job, signal.SIGKILL, 0))[1].split()[-1])
    seen = set()
    for moment in [
        *np.random.default_rng(0).choice(np.arange(1, total - 8), 2, replace=False),
        total - 7,
        total - 3,
        total,
    ]:
        reset(job, tmp_path)
        finish(doomed(job, signal.SIGKILL, moment), -signal.SIGKILL)
        seen.add(state(job))
        slores(*COMMANDS[job].split())
        assert state(job) == after
        assert job == "fit" or len(list(tmp_path.glob("target/segments/*/"))) == 1 + (job == "append")
    assert seen == {before, after}


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_stopped_fit_resumes_only_with_the_same_data_and_options(tmp_path, number):
    assert "again to resume" in finish(doomed("fit", number, 16), 1)[1]
    assert state("fit") == 0 and json.loads((tmp_path / "target.run.json").read_text())["exit_code"] == 1
    saved = (tmp_path / "target.checkpoint").read_bytes()
    assert 0 < slores(*COMMANDS["fit"].split(), "--json")["resumed"] < 8 == state("fit")
    assert not (tmp_path / "target.checkpoint").exists()
    for other in (COMMANDS["fit"] + " --l1-ratio 0.9", COMMANDS["fit"].replace("whole.zarr", "first.svm")):
        (tmp_path / "target.checkpoint").write_bytes(saved)
        assert "starting afresh" in slores(*other.split()).stderr
