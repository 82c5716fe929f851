"""Time adelie on a cohort with covariates; see bench_jobs.py and bench_groups.py. Runs under NumPy 1."""

import json
import sys
import time

import adelie
import numpy as np

THREADS = 2
TOLERANCE = 1e-6
#: By PLINK's code. adelie takes -9 as a missing call.
COUNTS = np.array([2, -9, 1, 0], np.int8)


def convert(stem, n_samples, target):
    """adelie's own genotype file, with each variant's mean and standard deviation once missing calls are filled."""
    rows = np.fromfile(f"{stem}.bed", np.uint8, offset=3).reshape(-1, -(-n_samples // 4))
    of_byte = COUNTS[np.arange(256)[:, None] >> [0, 2, 4, 6] & 3]
    calls = np.empty((len(rows), n_samples), np.int8)
    centres, scales = np.empty((2, len(rows)))
    for j, row in enumerate(rows):
        calls[j] = of_byte.view(np.int32).take(row).view(np.int8)[:n_samples]
        ones, twos, missing = (np.count_nonzero(calls[j] == call) for call in (1, 2, -9))
        centres[j] = (ones + 2 * twos) / (n_samples - missing)
        scales[j] = np.sqrt((ones + 4 * twos - centres[j] * (ones + 2 * twos)) / n_samples)
    file = adelie.io.snp_unphased(target)
    file.write(calls.T, n_threads=THREADS)
    return file, centres, scales


def main(stem, target, covariate_names, lambdas, group_size=1, tolerance=TOLERANCE):
    group_size, tolerance = int(group_size), float(tolerance)
    y = np.loadtxt(f"{stem}.fam", usecols=5) - 1
    table = np.genfromtxt(f"{stem}.pheno.tsv", names=True)
    covariates = np.array([table[name] for name in covariate_names.split(",")]).T
    covariates = np.asfortranarray((covariates - covariates.mean(axis=0)) / covariates.std(axis=0))
    began = time.perf_counter()
    file, centres, scales = convert(stem, len(y), target)
    converted = time.perf_counter()
    calls = adelie.matrix.snp_unphased(file, n_threads=THREADS)
    variants = adelie.matrix.standardize(calls, centers=centres, scales=scales, n_threads=THREADS)
    X = adelie.matrix.concatenate([adelie.matrix.dense(covariates), variants], axis=1, n_threads=THREADS)
    n_free, lambdas = covariates.shape[1], json.loads(lambdas)
    starts = np.arange(0, len(centres), group_size)
    roots = np.sqrt(np.diff(starts, append=len(centres)))
    state = adelie.grpnet(
        X,
        adelie.glm.binomial(y),
        groups=np.append(np.arange(n_free), n_free + starts),
        penalty=np.append(np.zeros(n_free), roots),
        lmda_path=np.array(lambdas),
        tol=tolerance,
        irls_tol=tolerance,
        early_exit=False,
        progress_bar=False,
        n_threads=THREADS,
    )
    seconds = {"convert": converted - began, "fit": time.perf_counter() - converted}
    objectives = []
    for coef, intercept, lam in zip(state.betas, state.intercepts, lambdas, strict=False):
        predictor = np.empty((1, len(y)))
        X.sp_tmul(coef, predictor)
        norms = np.sqrt(np.add.reduceat(coef.toarray()[0, n_free:] ** 2, starts))
        objectives.append(np.logaddexp(0, (1 - 2 * y) * (predictor[0] + intercept)).mean() + lam * roots @ norms)
    n_nonzero = int(np.count_nonzero(state.betas[-1].data)) - n_free
    print(json.dumps({**seconds, "seconds": seconds["fit"], "n_nonzero": n_nonzero, "objectives": objectives}))


if __name__ == "__main__":
    main(*sys.argv[1:])
