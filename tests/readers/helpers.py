"""Drain a source into a dense matrix, checking the reader contract on the way."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from slores_ooc.readers import ColumnSource, ReadOptions, open_source, read_sample_columns, resolve_labels


def seeded(examples):
    return settings(
        max_examples=examples, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )


def real_file(name):
    folder = os.environ.get("SLORES_TEST_DATA")
    if not folder:
        pytest.skip("SLORES_TEST_DATA is not set")
    return Path(folder) / "formats" / name


def write(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def dense(values):
    return values.toarray() if sp.issparse(values) else np.asarray(values)


def drain(source, max_bytes=100_000):
    if isinstance(source, ColumnSource):
        description = source.describe()
        width = description.n_features
        step = max(width // 3, 1)
        parts = [source.columns(start, min(start + step, width)) for start in range(0, width, step)]
        assert all(part.dtype == source.dtype for part in parts)
        matrix = np.hstack([dense(part) for part in parts]).astype(float)
        if description.coded_missing:
            matrix[matrix == -128] = np.nan
        assert matrix.shape == (description.n_samples, width)
        return matrix, description
    pieces = list(source.pieces(max_bytes))
    description = source.describe()
    matrix = np.zeros((description.n_samples, description.n_features + description.first_column))
    covered = np.zeros(matrix.shape, int)
    for row, column, values in pieces:
        place = np.s_[row : row + values.shape[0], column : column + values.shape[1]]
        assert matrix[place].shape == values.shape
        matrix[place] += dense(values)
        covered[place] += not sp.issparse(values)
    assert covered.max(initial=0) <= 1
    assert description.sparse or covered.all()
    assert not matrix[:, : description.first_column].any()
    return matrix[:, description.first_column :], description


def read(source, max_bytes=100_000, **options):
    return drain(open_source(source, ReadOptions(**options)), max_bytes)


def read_sample_table(source, sample_ids, n_samples, columns=(), id_column=None, text=False):
    """(the columns' names, samples x columns), where every sample must have a value."""
    options = ReadOptions(labels_id=id_column)
    found = read_sample_columns(source, sample_ids, n_samples, columns=columns, text=text, options=options)
    values = [column.complete().words() if text else column.complete().numbers() for column in found]
    return [column.name for column in found], np.stack(values, axis=1)


def read_labelled(source, y=None, **options):
    """(the kept rows of the matrix, their labels as a list, every note)."""
    matrix, description = read(source, **options)
    labels, rows, notes = resolve_labels(description, ReadOptions(**options), y, "the data")
    return matrix if rows is None else matrix[rows], labels.tolist(), " | ".join(description.notes + notes)


@st.composite
def mutations(draw, original, alphabet=b'019 \t\n\r,;:.-+e#%"x\x00\xff'):
    """`original` with a few bytes replaced, inserted or removed, and perhaps cut short."""
    content = bytearray(original)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content) - 1))
        content[at : at + draw(st.integers(0, 1))] = draw(st.lists(st.sampled_from(alphabet), max_size=1))
    return bytes(content[: draw(st.none() | st.integers(1, len(content)))])
