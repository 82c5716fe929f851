#!/usr/bin/env python3
"""A fit on two workers beside two threads, and from S3 behind added latency beside the local disk."""

import argparse
import os
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
from bench_jobs import JOBS, Bench
from commands import files_of, run
from simulate_jobs import COVARIATES

import slores_ooc as so

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.processes import free_port, listening, service, wait_until
from tests.store.proxy import proxy

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
LATENCY = 0.03


def cpu_seconds(processes):
    return sum(sum(psutil.Process(process.pid).cpu_times()[:2]) for process in processes)


def fit(bench, job, store, *more, **environment):
    table = f"{bench.workloads}/cohort.pheno.tsv:{','.join(COVARIATES)}"
    options = "--standardize", "--covariates", table, *JOBS[job][1].split(), "--memory", "2GB"
    found = run("fit", store, *options, "--out", bench.folder / "model", *more, **environment)
    return found, so.load_model(bench.folder / "model")


def show(title, found, path, truth, more=""):
    assert path.converged.all()
    parts = ", ".join(f"{part} {spent:.1f}" for part, spent in found.result["seconds"].items())
    reads, differs = path.bytes_read / path.record["data_bytes"], np.abs(path.coef - truth.coef).max()
    facts = f"{path.n_nonzero[-1]:,} non-zeros, {differs:.0e} from the first; {parts}{more}"
    print(f"| {title} | {found.seconds:.1f} | {found.peak_bytes / 1e6:.0f} | {reads:.1f} | {facts} |", flush=True)


def on_workers(bench, job, store, repeats):
    port = free_port()
    address, worker = f"tcp://127.0.0.1:{port}", ["--nthreads", 1, "--no-nanny", "--memory-limit", "3GB", *LOOPBACK]
    with ExitStack() as stack:
        scheduler = stack.enter_context(service("dask", "scheduler", "--port", port, *LOOPBACK))
        workers = [stack.enter_context(service("dask", "worker", address, *worker)) for _ in range(2)]
        wait_until(lambda: listening(port))
        for _ in range(repeats):
            local, truth = fit(bench, job, store, "--threads", 2)
            show(f"{job}, two threads", local, truth, truth)
            before = cpu_seconds([scheduler]), cpu_seconds(workers)
            found, path = fit(bench, job, store, "--scheduler", address)
            theirs = np.subtract((cpu_seconds([scheduler]), cpu_seconds(workers)), before)
            share = found.cpu_seconds / (found.cpu_seconds + theirs.sum())
            cpu = f"; CPU: driver {found.cpu_seconds:.1f} ({share:.0%}), scheduler and workers {theirs.round(1)}"
            show(f"{job}, two workers", found, path, truth, cpu)


def from_s3(bench, job, store, repeats):
    import s3fs

    port = free_port()
    keys = {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy", "EC2_METADATA_DISABLED": "true"}
    os.environ.update({f"AWS_{name}": value for name, value in keys.items()}, AWS_DEFAULT_REGION="us-east-1")
    with (
        service("moto.server", "--host", "127.0.0.1", "--port", port) as moto,
        proxy(f"http://127.0.0.1:{port}") as slow,
    ):
        wait_until(lambda: listening(port))
        system = s3fs.S3FileSystem(endpoint_url=f"http://127.0.0.1:{port}")
        system.call_s3("create_bucket", Bucket="bench")
        for file in files_of(store):
            system.pipe_file(f"bench/x/{file.relative_to(store)}", file.read_bytes())
        slow.delay = LATENCY
        for _ in range(repeats):
            local, truth = fit(bench, job, store)
            show(f"{job}, local", local, truth, truth)
            slow.seen.clear()
            before = cpu_seconds([moto, psutil.Process()])
            found, path = fit(bench, job, "s3://bench/x", AWS_ENDPOINT_URL=slow.url)
            cpu = f"CPU: fit {found.cpu_seconds:.1f}, server {cpu_seconds([moto, psutil.Process()]) - before:.1f}"
            show(f"{job}, S3", found, path, truth, f"; {len(slow.seen):,} requests, {slow.most_at_once} at once; {cpu}")


def main():
    places = {"workers": on_workers, "s3": from_s3}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=["workers:B", "s3:A", "s3:B"], help="such as workers:B or s3:A")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--workloads", type=Path, help="keep generated sources here, and reuse those that are there")
    given = parser.parse_args()
    print("| fit | seconds | driver's peak, MB | reads | |\n|---|---:|---:|---:|---|")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), given.workloads or Path(folder), {"ours": Path(__file__).resolve().parents[1]})
        bench.compile()
        bench.run("ours", *JOBS["ingest"])
        for place, job in (one.split(":") for one in given.runs):
            places[place](bench, job, bench.store("ours", "cohort.bed"), given.repeats)


if __name__ == "__main__":
    main()
