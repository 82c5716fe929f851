#!/usr/bin/env python3
"""Peak resident size, reads and time of whole `slores` commands on data larger than their budget.

Each command is a fresh process, measured by the operating system. Fits start with the store out of the page cache.
Exits with 1 if a command passes its budget or leaves a lambda uncertified.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import machine
from commands import files_of, run, size_of

machine.use_native_blas()

from slores_ooc.memory import parse_size  # noqa: E402

HERE = Path(__file__).parent
#: The workload's arguments, and the budget.
CASES = {
    "tenth": ("gaussian 5000 20000", "600MB"),
    "dense": ("gaussian 5000 200000", "600MB"),
    "text": ("text 1000000 10000000", "1GB"),
    "tall": ("text 2000000 2000 --per-row 20", "1GB"),
    "huge": ("gaussian 5000 1500000", "2GB"),
}


def uncache(store):
    for path in files_of(store):
        with open(path) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def plain_read(store):
    """Seconds to read every file once, in order, from the disk."""
    uncache(store)
    buffer, paths = bytearray(16 << 20), files_of(store)
    began = time.perf_counter()
    for path in paths:
        with open(path, "rb", buffering=0) as file:
            while file.readinto(buffer):
                pass
    return time.perf_counter() - began


def measure(name, folder, given):
    workload, memory = CASES[name]
    stem, store = given.workloads / name if given.workloads else folder / name, folder / f"{name}.zarr"
    if not any(stem.with_suffix(suffix).exists() for suffix in (".npy", ".svm")):
        subprocess.run([sys.executable, HERE / "workloads.py", *workload.split(), stem], check=True)
    source = [f"{stem}.svm"] if workload.startswith("text") else [f"{stem}.npy", "--labels", f"{stem}.labels.txt"]
    ingest_seconds, ingest_peak, facts, _ = run("ingest", *source, store, "--memory", memory)
    for path in folder.glob(f"{name}.[ns]*"):
        path.unlink()
    size = size_of(store)
    read = statistics.median(plain_read(store) for _ in range(1 if name == "huge" else 5))
    fit = "fit", store, "--out", folder / "model", "--standardize", "--min-ratio", 0.1, "--memory", memory
    peaks = [ingest_peak, run(*fit[:-2], "--memory", memory, "--ratio", 0.9)[1]]  # compiles, if this is a first run
    for extra in ([], ["--cv", 5]) if name == "dense" else ([],):
        uncache(store)
        seconds, peak, model, _ = run(*fit, *extra)
        peaks.append(peak)
        cells = [
            f"{facts['n_samples']:,} x {facts['n_features']:,} {facts['layout']}" + ", 5 folds" * bool(extra),
            *(f"{facts['entries'] / 1e6:,.0f} M", f"{size / 1e9:.1f} GB", memory),
            f"{ingest_seconds:.0f} s, {ingest_peak / 1e6:.0f} MB",
            f"{seconds:.1f} s, {peak / 1e6:.0f} MB",
            *(
                model["n_nonzero"][-1],
                model["scans"],
                f"{model['bytes_read'] / size:.2f}",
                f"{seconds / read:.1f} x {read:.2f} s",
            ),
        ]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
        if given.profile:
            print(model["seconds"], model["bytes"], model["rounds"], file=sys.stderr)
    shutil.rmtree(store)
    return max(peaks) <= parse_size(memory)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases",
        nargs="*",
        default=[name for name in CASES if name != "huge"],
        help=f"of {', '.join(CASES)}; huge needs 60 GB of disk",
    )
    parser.add_argument("--folder", help="where to write; default: the temporary folder")
    parser.add_argument("--workloads", type=Path, help="keep generated sources here, and reuse those that are there")
    parser.add_argument("--profile", action="store_true", help="also print where each fit's time and bytes went")
    given = parser.parse_args()
    print(
        "| data | entries | store | budget | ingest | fit | non-zeros | scans | reads of the store | time in "
        "plain reads |"
    )
    print("|---|" + "---:|" * 9)
    with tempfile.TemporaryDirectory(dir=given.folder) as folder:
        within = [measure(name, Path(folder), given) for name in given.cases]
    print(f"\n{machine.describe()}")
    sys.exit(0 if all(within) else "a command passed its budget")


if __name__ == "__main__":
    main()
