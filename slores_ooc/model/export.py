"""Coefficients and predictions as tables for other tools."""

import csv
import gzip
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

import numpy as np

from slores_ooc.errors import InputError, require
from slores_ooc.files import Location, locate, redact
from slores_ooc.model.fitted import Fitted, feature_titles, weights_at
from slores_ooc.model.onnx import onnx_file
from slores_ooc.model.scores import catalog_file, score_file

_COLUMNS = ("class", "index", "lambda", "kind", "column", "feature", "coefficient")
#: Further columns, each with the field of `Features` that it shows, if the model has that.
_OF_FEATURES = {
    "group": "groups",
    "allele": "alleles",
    "other_allele": "other_alleles",
    "chromosome": "chromosomes",
    "position": "positions",
}
_SUFFIXES = {
    **dict.fromkeys(["", ".csv", ".txt"], "csv"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    ".score": "plink",
    ".pgs": "pgs",
    ".onnx": "onnx",
}


def as_text(cell: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula, unless it starts with an apostrophe."""
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")))
    return "'" + cell if risky else cell


def check_csv_name(location: Location) -> None:
    if re.search(r"\.(parquet|pq|tsv|gz|bz2|xz|zip|npy|npz|xlsx?|json)$", os.fspath(location), re.IGNORECASE):
        raise InputError(f"{redact(os.fspath(location))} would hold plain CSV despite its name. End the name in .csv.")


def write_csv(file: IO[bytes], header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.TextIOWrapper(file, "utf-8", newline="")
    try:
        writer = csv.writer(text)  # its default line end, CRLF, makes it quote both CR and LF in a cell
        writer.writerow(map(as_text, header))
        writer.writerows(map(as_text, row) for row in rows)
    finally:
        text.detach()


def _format_for(location: Location) -> str:
    suffix = os.path.splitext(location)[1].lower()
    suffix = suffix if re.fullmatch(r"\.\d*[a-z]\w*", suffix) else ""  # as in coefficients-0.05
    if suffix not in _SUFFIXES:
        raise InputError(
            f"{redact(os.fspath(location))}: there is no export format called {suffix}. End the name in .csv, "
            ".parquet, .score, .pgs or .onnx, or choose one with --format."
        )
    return _SUFFIXES[suffix]


def export(
    path: Fitted,
    location: Location,
    positions: list[int],
    format: str | None,
    genome_build: str | None,
    storage_options: dict[str, Any] | None,
) -> None:
    format = format or _format_for(location)
    if format not in _SUFFIXES.values():
        raise InputError(f"cannot export as {format!r}. Choose csv, parquet, plink, pgs or onnx.")
    if genome_build is not None and format != "pgs":
        raise InputError("--genome-build applies only to the PGS Catalog's format. Add --format pgs.")
    if format == "csv":
        check_csv_name(location)
    further = {
        title: values for title, name in _OF_FEATURES.items() if (values := getattr(path.features, name)) is not None
    }
    titles = (*_COLUMNS, *further)
    rows = _rows(path, positions, [values.tolist() for values in further.values()])
    folder, key = locate(location, storage_options)
    with folder.replacing(key) as file:
        if format == "plink":
            file.write(score_file(path, positions).encode())
        elif format == "pgs":
            text = catalog_file(path, positions, key.partition(".")[0], genome_build).encode()
            file.write(gzip.compress(text, mtime=0) if key.endswith(".gz") else text)
        elif format == "onnx":
            file.write(onnx_file(path, positions))
        elif format == "csv":
            write_csv(file, titles, rows)
        else:
            parquet, arrow = (require(name, "tables", "Writing Parquet") for name in ("pyarrow.parquet", "pyarrow"))
            columns = zip(*rows, strict=True)
            parquet.write_table(arrow.table(dict(zip(titles, map(list, columns), strict=True))), file)


def _rows(path: Fitted, positions: list[int], further: list[list[Any]]) -> Iterator[tuple[Any, ...]]:
    blanks = [None] * len(further)
    names = feature_titles(path)
    labels = path.classes.tolist()[-path.terms.n_models :]
    for position in positions:
        for label, weights, unpenalised in zip(labels, weights_at(path, position), path.terms.unpenalised, strict=True):
            where = label, position, float(path.lambdas[position])
            intercept, *others = unpenalised[position].tolist()
            yield *where, "intercept", None, "(intercept)", intercept, *blanks
            for name, value in zip(path.covariate_names, others, strict=True):
                yield *where, "covariate", None, name, value, *blanks
            for at in np.flatnonzero(weights).tolist():
                cells = (column[at] or None for column in further)
                yield *where, "feature", int(path.features.indices[at]), names[at], float(weights[at]), *cells
