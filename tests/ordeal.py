"""Kill a command at a seeded step, or damage a seeded file. What is left must be right, or be refused.

Every step runs in a fork of one warm process, so that a trial takes a fraction of a second.
"""

import itertools
import os
import pickle
import shutil
import signal
import sys
import traceback
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import dask.threaded
import numpy as np

import slores_ooc as so
from slores_ooc.pipeline import working
from tests.samples import make, write_libsvm, write_plink
from tests.truth import dense

KINDS, JOBS = ("gaussian", "sparse", "genotype"), ("ingest", "append", "compact", "fit")
PATH = {"n_lambdas": 5, "min_ratio": 0.3, "standardize": True, "tol": 1e-9, "memory": "900kB", "threads": 1}
FIRST, ALL = 80, 120
#: The audit events of the calls that touch a file.
STEPS = {"open", "os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.utime", "fcntl.flock"}


def forked(function):
    """Its result, or None if it was killed."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        dask.threaded.pools.clear()  # their threads stayed in the parent
        try:
            os.write(writing, pickle.dumps(function()))
        except BaseException:
            os.write(writing, pickle.dumps(AssertionError(traceback.format_exc()[-4000:])))
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as file:
        answer = pickle.loads(file.read() or pickle.dumps(None))
    status = os.waitpid(child, 0)[1]
    assert status in (0, signal.SIGKILL), f"the child ended with status {status}"
    if isinstance(answer, AssertionError):
        raise answer
    return answer


class Ordeal:
    """Of one kind of data. A folder for each job holds what it starts from, and a trial works on a copy."""

    def __init__(self, folder, kind):
        self.folder, self.work = folder, folder / "work"
        folder.mkdir()
        X, self.y = make(ALL, 600, kind=kind)
        self.X = dense(X)
        self.parts = [self._written(kind, rows, name) for name, rows in (("a", np.s_[:FIRST]), ("b", np.s_[FIRST:]))]
        self.truth = so.fit_path(self.X, self.y, **PATH).coef.toarray()
        self.work.mkdir()
        for job in JOBS:  # loads the code and the kernels, once for all forks
            self.run(job)
        shutil.rmtree(self.work)
        self.work.mkdir()
        self.n_steps = {}
        for job in JOBS:
            shutil.copytree(self.work, folder / job)
            self.n_steps[job] = forked(lambda job=job: self._doomed(job, None))
        shutil.copytree(self.work, folder / "done")

    def _written(self, kind, rows, name):
        if kind != "genotype":
            return write_libsvm(self.folder / f"{name}.svm", self.X[rows], self.y[rows])
        write_plink(self.folder / name, self.X[rows], self.y[rows])
        return self.folder / f"{name}.bed"

    def run(self, job):
        store, reading = self.work / "store", {"id_column": "none", "n_features": 600, "chunk_size": 40_000}
        if job == "ingest":
            so.ingest(self.parts[0], store, overwrite=True, **reading)
        elif job == "append":
            so.ingest(self.parts[1], store, append="rows", **reading)
        elif job == "compact":
            so.compact(store, purge=True, chunk_size=40_000)
        else:
            so.fit_path(store, checkpoint=self.work / "checkpoint", **PATH).save(self.work / "model")

    def _doomed(self, job, step):
        steps = itertools.count(1)

        def watch(event, arguments):
            if event in STEPS and ".py" not in str(arguments[0]) and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(watch)
        self.run(job)
        return next(steps) - 1

    def rows(self):
        """How many the store has, all of them right."""
        store = so.open_store(self.work / "store")
        count = store.shape[0]
        np.testing.assert_allclose(store.columns().toarray(), self.X[:count], rtol=1e-12)
        assert np.array_equal(store.labels == store.labels.max(), self.y[:count] > 0)
        return count

    def check_model(self):
        path = so.load_model(self.work / "model")
        np.testing.assert_allclose(path.coef.toarray(), self.truth, atol=2e-3)
        assert path.converged.all()

    def check_any_model(self):
        if (self.work / "model").exists():
            self.check_model()

    def after_a_kill(self, job):
        before, after = {"ingest": (0, FIRST), "append": (FIRST, ALL)}.get(job, (ALL, ALL))
        assert (self.rows() if before or (self.work / "store/zarr.json").exists() else 0) in (before, after)
        self.check_any_model()
        self.run(job)
        assert self.rows() == after and so.verify(self.work / "store")
        if job == "fit":
            self.check_model()
        return "completed"

    def after_damage(self, job):
        outcome = "unharmed"
        for step in (self.check_any_model, lambda: self.run(job), self.check_any_model):
            try:
                step()
            except so.SloresError:
                outcome = "refused"
        with suppress(so.SloresError):
            assert self.rows() == ALL or (job, outcome) == ("append", "refused")
            return outcome
        return "refused"

    def trial(self, rng):
        job, is_killed = JOBS[rng.integers(len(JOBS))], rng.random() < 0.5
        job = "done" if job == "ingest" and not is_killed else job  # there is nothing to damage before an ingest
        shutil.rmtree(self.work)
        shutil.copytree(self.folder / job, self.work)
        if is_killed or (job == "fit" and rng.random() < 0.5):
            step = int(rng.integers(1, self.n_steps[job] + 1))
            forked(lambda: self._doomed(job, step))
        if is_killed:
            return f"{job}, killed: {forked(lambda: self.after_a_kill(job))}"
        how = damage(self.work, rng)
        return f"{how}: {forked(lambda: self.after_damage(job))}"


def damage(folder, rng):
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path.stat().st_size)
    chosen = [path for path in files if "segments" not in path.parts] if rng.random() < 0.3 else files
    path, how = chosen[rng.integers(len(chosen))], rng.choice(["flipped", "cut", "zeroed", "deleted", "swapped"])
    content = bytearray(path.read_bytes())
    at = int(rng.integers(len(content)))
    if how == "flipped":
        content[at] ^= 1 << int(rng.integers(8))
    elif how == "swapped":
        alike = [other for other in files if other != path and other.stat().st_size == len(content)] or files
        content = alike[rng.integers(len(alike))].read_bytes()
    else:
        content[at:] = bytes(len(content) - at if how == "zeroed" else 0)
    path.unlink() if how == "deleted" else path.write_bytes(content)
    return str(how)


def endure(folder, seeds):
    """How many trials had each outcome."""
    warnings.simplefilter("ignore")
    working._LEAST_WORK = working._PASSES_PER_CHECK = 0  # so that a small fit saves checkpoints
    ordeals, outcomes = {}, Counter()
    for seed in seeds:
        kind = KINDS[seed % len(KINDS)]
        if kind not in ordeals:
            ordeals[kind] = Ordeal(Path(folder) / kind, kind)
        try:
            outcomes[ordeals[kind].trial(np.random.default_rng(seed))] += 1
        except AssertionError as error:
            print(f"seed {seed}, {kind}: {error}", flush=True)
            outcomes["WRONG"] += 1
    return outcomes
