#!/usr/bin/env python3
"""Each reader's speed and peak resident size on generated files, and LIBSVM against scikit-learn's loader.

Every measurement is a fresh process. It first reads a small file of the same format, which loads the libraries and
the compiled kernels: "before" is its resident size then, and "peak" the most that it reaches on the large file.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

CASES = {
    "LIBSVM": "sparse.svm",
    "LIBSVM, gzip": "sparse.svm.gz",
    "LIBSVM, zstd": "sparse.svm.zst",
    "CSV": "dense.csv",
    "CSV, 200,000 columns": "wide.csv",
    "Parquet": "dense.parquet",
    "PLINK": "genotypes.bed",
    "Parquet, Spark vectors": "vectors.parquet",
    "Excel": "dense.xlsx",
    "PLINK 2": "calls.pgen",
    "PLINK 2, dosages": "dosages.pgen",
    "VCF, bgzip": "calls.vcf.gz",
    "VCF, bgzip, dosages": "dosages.vcf.gz",
    "BCF": "calls.bcf",
    "BGEN": "dosages.bgen",
    "VCF Zarr": "calls.vcz",
    "10x HDF5": "tenx.h5",
    "loom": "dense.loom",
    "GEO series matrix": "series.txt",
    "GCT": "dense.gct",
    "AnnData, dense": "dense.h5ad",
    "AnnData, CSR": "sparse.h5ad",
    "Matrix Market": "sparse.mtx",
    "SciPy .npz": "sparse.npz",
    ".npy, C order": "rows.npy",
    ".npy, Fortran order": "columns.npy",
    "Zarr": "dense.zarr",
}
#: A whole `slores ingest` of each file runs beside plink2 with these arguments.
CONVERSIONS = {
    "calls.pgen": "--pfile calls --make-bed",
    "calls.vcf.gz": "--vcf calls.vcf.gz --make-pgen",
    "dosages.vcf.gz": "--vcf dosages.vcf.gz dosage=DS --make-pgen",
}


def write_table(path, block, repeats):
    lines = "".join(",".join(f"{value:.6g}" for value in row) + "\n" for row in block.tolist())
    with open(path, "w") as file:
        file.write(",".join(f"x{at}" for at in range(block.shape[1])) + "\n")
        file.writelines(lines for _ in range(repeats))


def write_sparse(folder, height, repeats, rng):
    import gzip

    import scipy.io
    import scipy.sparse as sp
    from backports import zstd
    from sklearn.datasets import dump_svmlight_file

    block = sp.random_array((height, 10**7), density=2e-5, format="csr", random_state=rng)
    block.data = block.data.round(6)
    block.indices, block.indptr = block.indices.astype(np.int32), block.indptr.astype(np.int32)
    dump_svmlight_file(block, rng.integers(0, 2, height), str(folder / "sparse.svm"), zero_based=False)
    text = (folder / "sparse.svm").read_bytes()
    (folder / "sparse.svm").write_bytes(text * repeats)
    (folder / "sparse.svm.gz").write_bytes(gzip.compress(text, 1) * repeats)
    (folder / "sparse.svm.zst").write_bytes(zstd.compress(text) * repeats)
    matrix = sp.vstack([block] * repeats, "csr")
    scipy.io.mmwrite(folder / "sparse.mtx", matrix)
    sp.save_npz(folder / "sparse.npz", matrix, compressed=False)
    return sp.csr_matrix((matrix.data, matrix.indices // 500, matrix.indptr), (matrix.shape[0], 20_000))


def plink2(folder, arguments):
    subprocess.run(["plink2", *arguments.split(), "--memory", "2000"], cwd=folder, check=True, capture_output=True)


def write_genotypes(folder, people, variants):
    import zarr

    for stem, height, more in (("calls", variants, ""), ("dosages", max(variants // 10, 8), "dosage-freq=0.9")):
        plink2(folder, f"--dummy {people} {height} 0.01 acgt {more} --seed 0 --make-pgen --out {stem}")
    plink2(folder, "--pfile calls --export vcf bgz --out calls")
    plink2(folder, "--pfile calls --export bcf --out calls")
    plink2(folder, "--pfile dosages --export vcf bgz vcf-dosage=DS-force --out dosages")
    plink2(folder, "--pfile dosages --export bgen-1.2 bits=8 --out dosages")
    group = zarr.open_group(folder / "calls.vcz", mode="w", zarr_format=2)
    calls = np.random.default_rng(0).integers(0, 2, (variants // 2, people, 2), np.int8)
    group.create_array("call_genotype", data=calls, chunks=(1000, 1000, 2))
    group.create_array("variant_position", data=np.arange(len(calls)))
    group.create_array("variant_contig", data=np.zeros(len(calls), np.int8))
    texts = {"sample_id": np.arange(people), "contig_id": ["1"], "variant_allele": [["A", "G"]] * len(calls)}
    for name, words in texts.items():
        group.create_array(name, shape=np.shape(words), dtype=str)[:] = np.array(words, str)


def write_expression(folder, dense, sparse, repeats):
    import h5py

    def names(count):
        return np.arange(count).astype("S")

    with h5py.File(folder / "tenx.h5", "w") as file:
        parts = {"data": sparse.data, "indices": sparse.indices, "indptr": sparse.indptr, "shape": sparse.shape[::-1]}
        parts |= {"barcodes": names(sparse.shape[0])}
        for key, values in (parts | dict.fromkeys(["features/id", "features/name"], names(sparse.shape[1]))).items():
            file[f"matrix/{key}"] = values
    with h5py.File(folder / "dense.loom", "w") as file:
        file.create_dataset("matrix", data=dense.T, chunks=tuple(min(64, extent) for extent in dense.T.shape))
        file["row_attrs/Gene"], file["col_attrs/CellID"] = names(dense.shape[1]), names(len(dense))
    lines = ["\t".join(f"{value:.6g}" for value in row) for row in dense[:400].tolist()] * repeats
    table = "\t".join(["ID_REF", *(f"GSM{at}" for at in range(dense.shape[1]))]) + "\n"
    table += "".join(f"p{at}\t{line}\n" for at, line in enumerate(lines))
    (folder / "dense.gct").write_text(f"#1.3\n{len(lines)}\t{dense.shape[1]}\t0\t0\n{table}")
    (folder / "series.txt").write_text(
        f"!Series_title\tx\n!series_matrix_table_begin\n{table}!series_matrix_table_end\n"
    )


def write_vectors(path, matrix):
    import pyarrow as pa
    import pyarrow.parquet as pq

    height, width = matrix.shape
    lists = [pa.ListArray.from_arrays(matrix.indptr, values) for values in (matrix.indices, matrix.data)]
    fields = [pa.array(np.zeros(height, np.int8)), pa.array(np.full(height, width, np.int32)), *lists]
    pq.write_table(pa.table({"v": pa.StructArray.from_arrays(fields, ["type", "size", "indices", "values"])}), path)


def generate(folder, tiny):
    import anndata
    import pandas as pd
    import zarr

    folder.mkdir()
    rng, repeats = np.random.default_rng(0), 1 if tiny else 40
    sparse = write_sparse(folder, 1000, repeats, rng)
    anndata.AnnData(sparse).write_h5ad(folder / "sparse.h5ad")
    write_vectors(folder / "vectors.parquet", sparse)
    dense = rng.standard_normal((10, 10) if tiny else (40_000, 1000), np.float32)
    write_table(folder / "dense.csv", dense[:400], repeats)
    write_table(folder / "wide.csv", dense if tiny else dense[:400].reshape(2, -1), repeats)
    pd.DataFrame(dense).add_prefix("x").to_parquet(folder / "dense.parquet")
    anndata.AnnData(dense).write_h5ad(folder / "dense.h5ad")
    np.save(folder / "rows.npy", dense)
    np.save(folder / "columns.npy", dense.T)
    zarr.create_array(folder / "dense.zarr", data=dense, chunks=(500, 500))
    pd.DataFrame(dense[:500]).add_prefix("x").to_excel(folder / "dense.xlsx", index=False)
    write_expression(folder, dense, sparse, repeats)
    people, variants = (4000, 1000) if tiny else (4000, 50_000)
    write_genotypes(folder, people, variants)
    (folder / "genotypes.bed").write_bytes(b"\x6c\x1b\x01" + rng.bytes(people // 4 * variants))
    (folder / "genotypes.fam").write_text("".join(f"f{at} i{at} 0 0 0 {1 + at % 2}\n" for at in range(people)))
    (folder / "genotypes.bim").write_text("".join(f"1 rs{at} 0 {at} A G\n" for at in range(variants)))


def measure(loader, tiny, large, budget):
    """Runs in the child process."""
    if loader == "scikit-learn":
        from sklearn.datasets import load_svmlight_file as drain
    else:
        from slores_ooc.readers import open_source
        from slores_ooc.readers.arrays import pieces_of

        def drain(path):
            source = open_source(path)
            for _ in pieces_of(source, budget):
                pass
            source.describe()

    drain(tiny)
    process, finished = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():  # the kernel's own high-water mark would include the start-up and the parent process
        while not finished.wait(0.002):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    drain(large)
    seconds = time.perf_counter() - start
    finished.set()
    print(json.dumps({"seconds": seconds, "before": sizes[0] / 1e6, "peak": max(sizes) / 1e6}))


def report(folder, title, name, budget, loader="slores"):
    path = folder / "large" / name
    command = [sys.executable, __file__, "--budget", str(budget), "--child", loader, folder / "tiny" / name, path]
    subprocess.run([*command[:-1], command[-2]], check=True, capture_output=True)  # fills the kernels' cache
    result = json.loads(subprocess.check_output(command))
    size = sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file()) / 1e6
    speed = size / result["seconds"]
    sizes = f"{result['before']:.0f} | {result['peak']:.0f}"
    print(f"| {title} | {size:.0f} | {result['seconds']:.2f} | {speed:.0f} | {sizes} |", flush=True)
    return speed


def compare_with_plink2(folder):
    print("\n| file | `slores ingest`, s | plink2, s | plink2's arguments |\n|---|---:|---:|---|")
    for name, arguments in CONVERSIONS.items():
        command, seconds = [sys.executable, "-m", "slores_ooc", "ingest", name, "store", "--overwrite"], []
        for _ in range(3):
            start = time.perf_counter()
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            between = time.perf_counter()
            plink2(folder, f"{arguments} --out converted")
            seconds.append((between - start, time.perf_counter() - between))
        ours, theirs = np.median(seconds, axis=0)
        print(f"| {name} | {ours:.1f} | {theirs:.1f} | `{arguments}` |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=32, help="the MB that a reader may hold (default: 32)")
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        measure(*arguments.child, arguments.budget * 10**6)
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        generate(folder / "tiny", tiny=True)
        generate(folder / "large", tiny=False)
        print(f"Readers with a budget of {arguments.budget} MB; files in the page cache.\n")
        print("| reader | file, MB | seconds | MB/s | resident before, MB | peak, MB |\n|---|---:|---:|---:|---:|---:|")
        speeds = {title: report(folder, title, file, arguments.budget) for title, file in CASES.items()}
        theirs = report(folder, "LIBSVM, scikit-learn", CASES["LIBSVM"], arguments.budget, "scikit-learn")
        compare_with_plink2(folder / "large")
    print(f"\nLIBSVM is read {speeds['LIBSVM'] / theirs:.1f} times as fast as by scikit-learn.")


if __name__ == "__main__":
    main()
