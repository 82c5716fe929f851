#!/usr/bin/env python3
"""The rate of a screening scan of a cached store against bare NumPy, and how long the command line takes to start."""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import machine

machine.use_native_blas()

import numpy as np  # noqa: E402
from peers.run import timed  # noqa: E402
from threadpoolctl import threadpool_limits  # noqa: E402

import slores_ooc as so  # noqa: E402

N_ROWS = 5000


def bare_scan(chunks, threads):
    """`np.fromfile` and one product per column, with no checksum."""
    vector = np.ones(N_ROWS, np.float32)
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda path: np.fromfile(path, np.float32)[:-1].reshape(-1, N_ROWS) @ vector, chunks))


def simulate(folder, n_rows, n_columns):
    stem = folder / f"gaussian{n_columns}"
    subprocess.run(
        [sys.executable, Path(__file__).with_name("workloads.py"), "gaussian", str(n_rows), str(n_columns), stem],
        check=True,
    )
    return so.ingest(f"{stem}.npy", f"{stem}.zarr", labels=f"{stem}.labels.txt")


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        store, small = simulate(folder, N_ROWS, 100_000), simulate(folder, 200, 2000)
        chunks = sorted(Path(store.path).glob("segments/*/values/c/*/0"))
        print("| threads | screening scan, GB/s | `np.fromfile` and one product, GB/s | share |\n|---:|---:|---:|---:|")
        for threads in (1, 2):
            scan = partial(so.screen, store, ratios=np.linspace(0.95, 0.1, 86), threads=threads)
            scan()
            ours, bare = (store.nbytes / 1e9 / timed(call, 9) for call in (scan, partial(bare_scan, chunks, threads)))
            print(f"| {threads} | {ours:.1f} | {bare:.1f} | {ours / bare:.2f} |")
        print("\n| command | seconds |\n|---|---:|")
        for shown, arguments in (
            ("`slores --help`", ["--help"]),
            ("`slores fit`, 200 x 2,000, 100 lambdas, second run", ["fit", small.path, "--out", folder / "m"]),
        ):
            command = partial(
                subprocess.run, [sys.executable, "-m", "slores_ooc", *arguments], capture_output=True, check=True
            )
            command()
            print(f"| {shown} | {timed(command):.2f} |")
    print(f"\n{machine.describe()}")


if __name__ == "__main__":
    main()
