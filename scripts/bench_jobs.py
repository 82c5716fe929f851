#!/usr/bin/env python3
"""Whole commands on a cohort and on a click log, beside another checkout and adelie in the same run.

Exits with 1 if a command passes its budget or leaves a lambda uncertified.
"""

import argparse
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import machine
from commands import run, size_of

machine.use_native_blas()

import simulate_jobs  # noqa: E402

from slores_ooc.memory import parse_size  # noqa: E402

HERE = Path(__file__).parent
SHORT_PATH = "--n-lambdas 47 --min-ratio 0.0967"
LONG_PATH = "--n-lambdas 60 --min-ratio 0.05"
#: The source, the options and the budget. Fits of a cohort use the store that its ingest left.
JOBS = {
    "ingest": ("cohort.bed", "", "2GB"),
    "A": ("cohort", SHORT_PATH, "2GB"),
    "B": ("cohort", f"{SHORT_PATH} --cv 5", "2GB"),
    "C": ("cohort", LONG_PATH, "2GB"),
    "C1": ("cohort", f"{LONG_PATH} --threads 1", "2GB"),
    "D": ("clicks400.svm", "--lambda 5e-6", "3GB"),
    "E": ("clicks.svm", "--lambda 1e-6", "3GB"),
    "E1": ("clicks.svm", "--lambda 1e-6 --threads 1", "3GB"),
    "whole": ("cohort.bed", "--patience 5", "2GB"),
    "first": ("small.svm", "", "2GB"),
    "biobank-ingest": ("biobank.bed", "", "4GB"),
    "biobank": ("biobank", f"{LONG_PATH} --cv 5", "4GB"),
}
WITH_BASELINE = ("ingest", "A", "B", "C", "D", "first")
SIMULATIONS = {
    "cohort.bed": "cohort 40000 100000",
    "biobank.bed": "cohort 200000 200000",
    "clicks.svm": "clicks 2000000 4194304",
    "small.svm": "clicks 270 13",
    "warm.bed": "cohort 4000 4000",
    "warm.svm": "clicks 20000 65536",
}


class Bench:
    def __init__(self, folder, workloads, checkouts):
        self.folder, self.workloads, self.checkouts = folder, workloads, checkouts

    def source(self, name):
        path = self.workloads / name
        if path.exists():
            return path
        if name == "clicks400.svm":
            with open(self.source("clicks.svm")) as rows, open(path, "w") as file:
                file.writelines(itertools.islice(rows, 400_000))
        else:
            simulate = [sys.executable, HERE / "simulate_jobs.py", *SIMULATIONS[name].split(), path.with_suffix("")]
            subprocess.run(simulate, check=True)
        return path

    def store(self, who, name):
        return self.folder / f"{who}.{Path(name).stem}.zarr"

    def run(self, who, name, options, memory):
        environment = {"PYTHONPATH": str(self.checkouts[who])}
        if name.endswith(".bed") and not options:
            target = self.store(who, name)
            shutil.rmtree(target, ignore_errors=True)
            os.sync()  # deleting the last run's store is no part of this one
            return run("ingest", self.source(name), target, "--memory", memory, **environment)
        if name == "small.svm":
            environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=self.folder)
        if name.endswith(".svm"):
            data = [self.source(name)]
        else:
            table = f"{self.workloads / Path(name).stem}.pheno.tsv"
            if name.endswith(".bed"):
                data = [self.source(name), "--split", f"{table}:split"]
            else:
                if not self.store(who, name).exists():
                    self.run(who, f"{name}.bed", "", memory)
                data = [self.store(who, name)]
            data += ["--standardize", "--covariates", f"{table}:{','.join(simulate_jobs.COVARIATES)}"]
        return run("fit", *data, *options.split(), "--memory", memory, "--out", self.folder / "model", **environment)

    def compile(self):
        for who in self.checkouts:
            self.run(who, "warm", "--n-lambdas 10 --min-ratio 0.3 --cv 2", "2GB")
            self.run(who, "warm.svm", "--lambda 1e-4", "2GB")

    def adelie(self, python, lambdas):
        arguments = self.workloads / "cohort", self.folder / "adelie.snpdat", ",".join(simulate_jobs.COVARIATES)
        command = [python, HERE / "peers/adelie_cohort.py", *arguments, json.dumps(lambdas)]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def measure(bench, job, given):
    """Print the job's row, and say whether it kept to its budget."""
    name, _, memory = JOBS[job]
    runs = [bench.run("ours", *JOBS[job])]
    before = bench.run("baseline", *JOBS[job]) if given.baseline and job in WITH_BASELINE else None
    runs += [bench.run("ours", *JOBS[job]) for _ in range(given.repeats - 1)]
    runs.sort(key=lambda one: one.seconds)
    (seconds, _, result, _), peak = runs[len(runs) // 2], max(one.peak_bytes for one in runs)
    if job.endswith("ingest"):
        facts = f"store / .bed: {size_of(bench.store('ours', name)) / bench.source(name).stat().st_size:.3f}"
    else:
        parts = ", ".join(f"{part} {spent:.1f}" for part, spent in result["seconds"].items())
        reads = result["bytes_read"] / result["data_bytes"]
        facts = f"{result['n_nonzero'][-1]:,} non-zeros, {result['scans']} scans, {reads:.1f} reads; {parts}"
    against = f"{before.seconds:.1f} | {before.seconds / seconds:.1f}" if before else " | "
    spread = f"{runs[0].seconds:.1f} to {runs[-1].seconds:.1f}"
    print(f"| {job} | {seconds:.1f} | {spread} | {against} | {peak / 1e6:.0f} | {facts} |", flush=True)
    if job == "A" and given.adelie_python:
        peer = bench.adelie(given.adelie_python, result["lambdas"])
        facts = f"{peer['n_nonzero']:,} non-zeros; {peer['convert']:.0f} s more to convert"
        print(f"| A, adelie | | | {peer['fit']:.1f} | {peer['fit'] / seconds:.1f} | | {facts} |", flush=True)
    return peak <= parse_size(memory)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    usual = [job for job in JOBS if not job.startswith("biobank")]
    parser.add_argument("jobs", nargs="*", default=usual, help=f"of {', '.join(JOBS)}; biobank needs 21 GB of disk")
    parser.add_argument("--baseline", type=Path, help="a checkout of another version")
    parser.add_argument("--adelie-python", help="a Python that has adelie")
    parser.add_argument("--repeats", type=int, default=3, help="runs of this version, of which the median is shown")
    parser.add_argument("--folder", help="where to write; default: the temporary folder")
    parser.add_argument("--workloads", type=Path, help="keep generated sources here, and reuse those that are there")
    given = parser.parse_args()
    checkouts = {"ours": HERE.resolve().parent} | ({"baseline": given.baseline.resolve()} if given.baseline else {})
    print("| job | seconds | range | other, seconds | times as fast | peak, MB | |\n|---|" + "---:|" * 5 + "---|")
    with tempfile.TemporaryDirectory(dir=given.folder) as folder:
        bench = Bench(Path(folder), given.workloads or Path(folder), checkouts)
        bench.compile()
        within = [measure(bench, job, given) for job in given.jobs]
    print(f"\n{machine.describe()}")
    sys.exit(0 if all(within) else "a command passed its budget")


if __name__ == "__main__":
    main()
