#!/usr/bin/env python3
"""Time multinomial paths on 20 Newsgroups beside glmnet and adelie, and the group lasso on a cohort beside adelie.

Everyone gets the same lambdas. A peer runs at ever tighter tolerances until its objectives are within 1e-6 of the null
loss of ours at every lambda, or until a run passes --limit. Its time at equal accuracy is then more than what is shown.
Compilation is excluded for all. The limit also covers the reading and converting of the data.
"""

import argparse
import json
import lzma
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import machine

machine.use_native_blas()

import numpy as np  # noqa: E402
import scipy.sparse as sp  # noqa: E402
import simulate_jobs  # noqa: E402
from peers.adelie_multinomial import objective  # noqa: E402
from sklearn.datasets import load_svmlight_file  # noqa: E402
from sklearn.feature_extraction.text import TfidfTransformer  # noqa: E402

import slores_ooc as so  # noqa: E402

HERE = Path(__file__).parent
JOBS = ("multinomial", "grouped", "held-out", "cohort")
NEWS_PATH = {"n_lambdas": 50, "min_ratio": 0.003}
COHORT_PATH = {"n_lambdas": 47, "min_ratio": 0.0967}
GROUP_SIZE = 25
ACCURACY = 1e-6


def newsgroups(folder):
    with lzma.open(folder / "newsgroup.svm.xz") as file:
        counts = load_svmlight_file(file, n_features=61188, zero_based=False)[0]
    labels = np.unique(np.loadtxt(folder / "newsgroup.labels20.txt"), return_inverse=True)[1]
    return counts, labels


def timed_fit(*data, warm_up, **options):
    with warnings.catch_warnings(action="ignore"):  # that so short a path may end too soon
        so.fit_path(*data, **options | warm_up)
    began = time.perf_counter()
    path = so.fit_path(*data, **options)
    assert path.converged.all() and not path.stopped
    return path, time.perf_counter() - began


def null_loss(labels):
    shares = np.bincount(labels) / len(labels)
    return -shares @ np.log(shares)


def race(name, command, ours, objectives, unit, given):
    """Print a row for each run of a peer. Its excess is over our objectives, as a share of the null loss."""
    for tolerance in given.tolerance:
        try:
            output = subprocess.run(
                [*map(str, command), str(tolerance)], stdout=subprocess.PIPE, check=True, timeout=given.limit
            )
        except subprocess.TimeoutExpired:
            print(
                f"| {name}, {tolerance:g} | over {given.limit:.0f} | over {given.limit / ours:.1f} | unfinished |",
                flush=True,
            )
            return
        found = json.loads(output.stdout.splitlines()[-1])
        excess = (np.array(found["objectives"]) - objectives[: len(found["objectives"])]) / unit
        note = f"excess {excess.min():.1g} to {excess.max():.1g} on {len(excess)} lambdas"
        print(
            f"| {name}, {tolerance:g} | {found['seconds']:.1f} | {found['seconds'] / ours:.1f} | {note} |", flush=True
        )
        if len(excess) == len(objectives) and excess.max() <= ACCURACY:
            return


def multinomial(kind, given, folder):
    counts, y = newsgroups(given.data)
    X = TfidfTransformer().fit_transform(counts).tocsc()
    path, seconds = timed_fit(X, y, multi_class=kind, warm_up={"n_lambdas": 6, "min_ratio": 0.1}, **NEWS_PATH)
    print(f"| {kind} | {seconds:.1f} | | {path.n_nonzero[-1]:,} words, gap {path.gap.max():.1g} |", flush=True)
    tables = (sp.vstack([own[at] for own in path.coef]).toarray().T for at in range(len(path.lambdas)))
    models = zip(tables, path.intercept.T, path.lambdas, strict=True)
    objectives = np.array([objective(X, y, *model, grouped=kind == "grouped") for model in models])
    arrays = {"data": X.data, "indices": X.indices.astype(np.int32), "indptr": X.indptr.astype(np.int32)}
    for name, values in {**arrays, "y": 1.0 * y, "lambdas": path.lambdas}.items():
        values.tofile(folder / name)
    peers = {"glmnet": [shutil.which("Rscript"), HERE / "peers/multinomial.R", folder, kind]}
    for threads in (1, 2) if kind == "grouped" else ():  # adelie has no other multinomial penalty
        peers[f"adelie on {threads}"] = [given.adelie_python, HERE / "peers/adelie_multinomial.py", folder, threads]
    for name, command in peers.items():
        if command[0]:
            race(name, command, seconds, objectives, null_loss(y), given)


def held_out(given):
    """Val rows choose lambda, and test rows score it. TF-IDF is fitted on the train rows."""
    counts, y = newsgroups(given.data)
    split = np.random.default_rng(0).choice(["train", "val", "test"], len(y), p=[0.6, 0.2, 0.2])
    X = TfidfTransformer().fit(counts[split == "train"]).transform(counts).tocsc()
    for kind in ("ovr", "multinomial", "grouped"):
        options = {"multi_class": kind, "split": split, "patience": 3, **NEWS_PATH}
        path, seconds = timed_fit(X, y, warm_up={"n_lambdas": 6, "min_ratio": 0.1, "patience": None}, **options)
        scores = f"test log loss {path.test_scores['deviance'] / 2:.3f}, accuracy {path.test_scores['accuracy']:.3f}"
        size = f"{path.n_nonzero[path.chosen_index]:,} words at lambda {path.chosen_index}"
        print(f"| held out, {kind} | {seconds:.1f} | | {scores}, {size} |", flush=True)


def cohort(given, folder):
    stem = given.cohort or folder / "cohort"
    if not given.cohort:
        subprocess.run([sys.executable, HERE / "simulate_jobs.py", "cohort", "40000", "100000", stem], check=True)
    store, names = so.ingest(f"{stem}.bed", folder / "store"), ",".join(simulate_jobs.COVARIATES)
    groups, covariates = np.arange(store.shape[1]) // GROUP_SIZE, f"{stem}.pheno.tsv:{names}"
    options = {"standardize": True, "covariates": covariates, "feature_groups": groups, "memory": "2GB"}
    path, seconds = timed_fit(store, warm_up={"n_lambdas": 4, "min_ratio": 0.4}, **options, **COHORT_PATH)
    reads = path.bytes_read / store.nbytes
    print(
        f"| cohort | {seconds:.1f} | | {path.n_nonzero[-1]:,} variants, gap {path.gap.max():.1g}, {reads:.1f} reads |",
        flush=True,
    )
    y = (store.labels == path.classes[1]).astype(int)
    margins = (1 - 2 * y)[:, None] * path.decision_function(store, "all", covariates=covariates)
    effects = path.coef[:, path.features.indices].toarray() * path.features.deviation
    norms = [np.sqrt(np.bincount(groups[path.features.indices], own**2) * GROUP_SIZE).sum() for own in effects]
    objectives = np.logaddexp(0, margins).mean(axis=0) + path.lambdas * norms
    command = [given.adelie_python, HERE / "peers/adelie_cohort.py", stem, folder / "adelie.snpdat", names]
    if given.adelie_python:
        race(
            "adelie",
            [*command, json.dumps(path.lambdas.tolist()), GROUP_SIZE],
            seconds,
            objectives,
            null_loss(y),
            given,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with newsgroup.svm.xz and newsgroup.labels20.txt")
    parser.add_argument("jobs", nargs="*", default=JOBS, help=f"of {', '.join(JOBS)}")
    parser.add_argument("--adelie-python", help="the Python of an environment with adelie, which needs NumPy 1")
    parser.add_argument("--cohort", metavar="STEM", help="use STEM.bed and STEM.pheno.tsv; default: simulate them")
    parser.add_argument("--tolerance", type=float, nargs="+", default=10.0 ** -np.arange(3, 15), help="for the peers")
    parser.add_argument("--limit", type=float, default=600, help="seconds for one run of a peer (%(default)s)")
    given = parser.parse_args()
    print("| run, tolerance | seconds | times ours | |\n|---|---:|---:|---|")
    for job in given.jobs:
        with tempfile.TemporaryDirectory() as folder:
            if job == "held-out":
                held_out(given)
            elif job == "cohort":
                cohort(given, Path(folder))
            else:
                multinomial(job, given, Path(folder))
    print(f"\n{machine.describe()}")


if __name__ == "__main__":
    main()
