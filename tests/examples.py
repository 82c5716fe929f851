"""Small generated stand-ins for the files that the manual's examples name."""

import anndata
import numpy as np
import pandas as pd
import scipy.sparse as sp

from tests.samples import make, write_libsvm
from tests.schema.cohorts import Cohort


def write_examples(folder):
    X, y = make(300, 200, kind="sparse", strength=2)
    for first, second in (("train", "test"), ("monday", "tuesday")):
        write_libsvm(folder / f"{first}.svm", X[:220], y[:220])
        write_libsvm(folder / f"{second}.svm", X[220:], y[220:])
    genes, y = make(120, 50)
    people = {
        "id": [f"p{i}" for i in range(120)],
        "label": y,
        "age": 30 + np.arange(120) % 41,
        "sex": np.arange(120) % 2,
    }
    pd.DataFrame(people).join(pd.DataFrame(genes).add_prefix("gene")).to_csv(folder / "table.csv", index=False)
    _write_cohorts(folder, np.random.default_rng(0))
    _write_runs(folder, np.random.default_rng(0))


def _write_cohorts(folder, rng):
    cohort = Cohort.draw(600, 60, missing=0.02)
    table = pd.DataFrame({"FID": cohort.samples, "IID": cohort.samples, "status": cohort.y + 1}).assign(
        age=rng.integers(40, 70, 600) + 3 * cohort.y,
        sex=rng.choice(["F", "M"], 600),
        site=rng.choice(["Leeds", "Oxford", "York"], 600),
        PC1=rng.normal(size=600),
        PC2=rng.normal(size=600),
    )
    first = table[:450].assign(split=["train", "train", "train", "val", "test"] * 90)
    first.assign(age=first.age.mask(first.index % 50 == 7)).to_csv(
        folder / "pheno.tsv", sep="\t", index=False, na_rep="NA"
    )
    table[450:].to_csv(folder / "second.tsv", sep="\t", index=False)
    (folder / "withdrawn.txt").write_text("s3 s3\ns14 s14\n")
    cohort.rows(np.s_[:450]).write(folder / "cohort")
    cohort.rows(np.s_[450:]).swapped(np.s_[::2]).columns(np.s_[:4:-1]).write(folder / "second")


def _write_runs(folder, rng):
    rates = np.exp(rng.normal(-1, 1, 60) + rng.normal(0, 0.4, (3, 60)))
    for run in (1, 2, 3):
        types, genes = np.arange(120) % 3, np.delete(np.arange(60), [run, 10 * run])
        obs = pd.DataFrame(
            {"cell_type": np.array(["B", "NK", "T"])[types], "donor": [f"d{run}{i // 60}" for i in range(120)]},
            [f"cell{i}" for i in range(120)],
        )
        counts = sp.csr_matrix(rng.poisson(rates[types][:, genes] * rng.uniform(0.5, 2, (120, 1))), dtype=np.float32)
        var = pd.DataFrame(index=[f"gene{j}" for j in genes])
        anndata.AnnData(counts, obs, var).write_h5ad(folder / f"run{run}.h5ad")
