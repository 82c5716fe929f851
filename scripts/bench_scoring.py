#!/usr/bin/env python3
"""The time to score rows that are in memory, as a multiple of SciPy's product with a dense vector of coefficients."""

import timeit

import machine

machine.use_native_blas()

import numpy as np  # noqa: E402
import scipy.sparse as sp  # noqa: E402

import slores_ooc as so  # noqa: E402


def microseconds(function, *arguments):
    timer = timeit.Timer(lambda: function(*arguments))
    count = max(timer.autorange()[0] // 8, 1)
    return min(timer.repeat(5, count)) / count * 1e6


def main():
    rng, n_rows, width, per_row = np.random.default_rng(0), 20_000, 2**18, 40
    columns = (width ** rng.random(n_rows * per_row)).astype(np.int32)  # Zipf's law
    rows = sp.csr_matrix((np.ones(len(columns)), columns, np.arange(n_rows + 1) * per_row), (n_rows, width))
    rows.sum_duplicates()
    model = so.SloresClassifier(alpha=1e-4).fit(rows, rows @ rng.normal(size=width) + rng.logistic(size=n_rows) > 0)
    print("| rows | product, µs | `FittedPath.predict_proba` | `SloresClassifier.predict_proba` |\n|" + "---:|" * 4)
    for count in (1, 32, 1000, n_rows):
        some = rows[:count]
        plain = microseconds(some.dot, model.coef_[0])
        ours = microseconds(model.path_.predict_proba, some, 0), microseconds(model.predict_proba, some)
        print(f"| {count:,} | {plain:,.0f} | {ours[0] / plain:.1f} | {ours[1] / plain:.1f} |")
    print(f"\n{np.count_nonzero(model.coef_):,} non-zeros; {machine.describe()}")


if __name__ == "__main__":
    main()
