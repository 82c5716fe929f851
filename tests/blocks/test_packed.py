"""Packed calls give what the same numbers give in a plain array, on any processor."""

import os
import subprocess
import sys

import numpy as np
import pytest

from slores_ooc.blocks import MISSING_CODE, Block
from slores_ooc.blocks.grams import gram
from slores_ooc.blocks.missing import filled, find_gaps, observed_means, zeroed
from slores_ooc.blocks.moments import measure
from slores_ooc.blocks.packed import digits, layout
from slores_ooc.blocks.products import combine, correlate
from slores_ooc.blocks.summary import digest
from slores_ooc.threads import using

#: Around the ends of a word, of a register and of a strip.
HEIGHTS = [1, 15, 16, 17, 240, 255, 256, 257, 1000, 33_000]
COLUMNS = np.array([6, 0, 3, 1, 5])


def calls(n_rows, width=7):
    rng = np.random.default_rng(n_rows)
    grid = rng.choice(np.array([0, 1, 2, MISSING_CODE], np.int8), (width, n_rows), p=[0.5, 0.3, 0.15, 0.05])
    fill = rng.random(width) * 2
    return grid, Block.packed(layout.pack(grid), n_rows, fill), np.where(grid < 0, fill[:, None], grid), rng


@pytest.mark.parametrize("n_rows", HEIGHTS)
def test_rows_are_chosen_stacked_and_recoded(n_rows):
    grid, block, _, rng = calls(n_rows)
    assert np.array_equal(block.grid, grid)
    for rows in (*(np.flatnonzero(rng.random(n_rows) < share) for share in (0.1, 0.7, 1)), rng.permutation(n_rows)):
        if len(rows):
            assert np.array_equal(block.take_rows(rows).data, layout.pack(grid[:, rows]))
    stacked = layout.pack(np.hstack([grid, 0 * grid]))
    layout.add_rows(stacked, n_rows, layout.swapped(block.data, n_rows))
    assert np.array_equal(stacked, layout.pack(np.hstack([grid, np.where(grid < 0, grid, 2 - grid)])))
    assert np.array_equal(zeroed(block).grid, np.maximum(grid, 0))
    assert digest(block, np.arange(7) * 9) == digest(Block.dense(grid), np.arange(7) * 9)


@pytest.mark.parametrize("n_rows", HEIGHTS)
def test_products(n_rows):
    _, block, X, rng = calls(n_rows)
    shift, vector, coef = rng.random(7), rng.normal(size=n_rows), rng.normal(size=5)
    chosen = (X - shift[:, None])[COLUMNS]
    for dtype, error in ((np.float64, 1e-11), (np.float32, 1e-3)):
        np.testing.assert_allclose(correlate(block, COLUMNS, shift, vector.astype(dtype)), chosen @ vector, atol=error)
        np.testing.assert_allclose(combine(block, COLUMNS, shift, coef, dtype), coef @ chosen, atol=error)
    np.testing.assert_allclose(gram(block, COLUMNS, shift, vector), chosen * vector @ chosen.T, atol=1e-10)
    vectors = rng.integers(-127, 128, (n_rows, 9), np.int8)
    found = digits.products(block.data, COLUMNS, block.fill[COLUMNS], digits.Digits.of(vectors))
    np.testing.assert_allclose(found, X[COLUMNS] @ vectors, atol=1e-8)


def test_threads_change_no_bit():
    _, block, _, rng = calls(33_001, 400)
    given = block, np.arange(400), rng.random(400)
    coef, vector = rng.normal(size=400), rng.normal(size=33_001)
    alone = combine(*given, coef), correlate(*given, vector)
    with using(2):
        assert all(map(np.array_equal, alone, (combine(*given, coef), correlate(*given, vector))))


@pytest.mark.parametrize("levels", [1, 3, 500])
def test_moments_and_fills(levels):
    grid, _, _, rng = calls(500)
    weights = rng.choice(rng.random(levels), 500) * (np.arange(500) % 5 > 0)
    weights /= weights.sum()
    grid[0] = np.where(grid[0] < 0, grid[0], np.where(weights > 0, 2, 1))
    block, observed = Block.packed(layout.pack(grid), 500), np.ma.masked_less(grid, 0)
    np.testing.assert_allclose(find_gaps(block).mean, observed.mean(axis=1))
    fill = observed_means(block, weights)
    np.testing.assert_allclose(fill, np.ma.average(observed, axis=1, weights=weights))
    centred, vector = np.where(grid < 0, 0, grid - fill[:, None]), rng.normal(size=500)
    moments = measure(filled(block, fill), weights, vector[None] * weights)
    np.testing.assert_allclose(moments.deviation, np.sqrt(centred**2 @ weights))
    np.testing.assert_allclose(moments.products[0], centred @ (vector * weights), atol=1e-14)
    assert moments.deviation[0] == moments.blur[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("features", ["", "+avx,+avx2,+fma"])
def test_processors_with_fewer_instructions(features, tmp_path):
    from numba.core.codegen import get_host_cpu_features

    if not set(filter(None, features.split(","))) <= set(get_host_cpu_features().split(",")):
        pytest.skip("this processor lacks them too")
    lesser = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", f"{__file__}::test_products"]
    done = subprocess.run(command, env=os.environ | lesser, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
