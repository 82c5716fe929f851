"""GCT 1.2 and 1.3, and the .cls file that holds the classes of their samples."""

import os
import re
from itertools import islice

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile, companion, uncompressed_name
from slores_ooc.readers.formats.expression import ExpressionTable, Facts, cells_of, check_options
from slores_ooc.readers.source import Source
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import partial_labels
from slores_ooc.schema.names import TEXT, listed

#: The null of GCT 1.3's metadata, as cmapPy and cmapR write it. Among the values of the matrix it is a number.
_NULL = re.compile(r"-666(\.0*)?")


def read_cls(path: str, encoding: str | None) -> np.ndarray:
    """Each sample's class by its name."""
    lines = [line.replace('"', "") for _, line in TextFile(path, encoding).lines()]
    sizes = lines[0].split() if lines else []
    if len(lines) < 3 or len(sizes) < 2 or not all(map(str.isdecimal, sizes)) or not lines[1].lstrip().startswith("#"):
        raise InputError(
            f"{path} is no .cls file of classes, which has their counts, a line of # and names, and labels"
        )
    names, labels = lines[1].lstrip("# \t").split(), " ".join(lines[2:]).split()
    if (len(labels), len(names)) != (int(sizes[0]), int(sizes[1])):
        raise FileError(
            f"{path} has {len(labels):,} labels and {len(names)} classes, but line 1 says {lines[0].strip()!r}"
        )
    if set(labels) <= set(names):
        return np.array(labels, TEXT)
    # GSEA pairs names and labels in their order of appearance, and GenePattern takes a number for a name's place.
    codes = list(dict.fromkeys(labels))
    if len(codes) != len(names) or (all(map(str.isdecimal, codes)) and codes != sorted(codes, key=int)):
        raise InputError(f"{path}: tools differ on which of {listed(codes)} is which class; write the names in line 3")
    return np.array(list(map(dict(zip(codes, names, strict=True)).get, labels)), TEXT)


class _Gct(ExpressionTable):
    n_features: int
    classes: str | None

    def describe(self) -> Description:
        description = super().describe()
        if description.n_features != self.n_features:
            raise FileError(
                f"{self.name} has {description.n_features:,} rows, but line 2 promises {self.n_features:,}. "
                "If it is not cut short, correct that line"
            )
        if self.classes:
            labels = read_cls(self.classes, self._options.encoding)
            if len(labels) != description.n_samples:
                raise InputError(
                    f"{self.classes} has {len(labels):,} labels, but {self.name} has {description.n_samples:,} samples"
                )
            description.labels, description.unlabelled = partial_labels(labels, self.classes)
            description.notes.append(f"{self.name}: took the labels from {self.classes}")
        return description


def open_file(path: str, options: ReadOptions) -> Source:
    check_options(options, path)
    file = TextFile(path, options.encoding)
    lines = file.lines()
    version, sizes, header = [*(cells_of(line) for _, line in islice(lines, 3)), [], [], []][:3]
    sizes = " ".join(sizes).split()
    if (version, len(sizes)) not in ((["#1.2"], 2), (["#1.3"], 4), (["#1.3"], 2)) or not all(map(str.isdecimal, sizes)):
        raise InputError(f"{path} does not begin as GCT does, with #1.2 or #1.3 and a line of sizes; check --format")
    n_features, n_samples, n_described, n_facts = [*map(int, sizes), *((1, 0) if version == ["#1.2"] else (0, 0))][:4]
    if len(header) != 1 + n_described + n_samples:
        found = len(header) - 1 - n_described
        raise FileError(
            f"{path}: line 3 names {found:,} samples, but line 2 promises {n_samples:,}; correct one of them"
        )
    samples = slice(1 + n_described, len(header))
    facts = Facts({"id": np.array(header[samples], TEXT)})
    for cells in (cells_of(line, len(header)) + [""] * len(header) for _, line in islice(lines, n_facts)):
        values = ["" if _NULL.fullmatch(cell) else cell for cell in cells[samples]]
        facts.columns.setdefault(cells[0], np.array(values, TEXT))
    if (first := next(lines, None)) is None:
        raise FileError(f"{path} ends before its first row, so it is cut short; copy or export it again")
    source = _Gct(file, header, list(range(len(header))[samples]), first, facts, options)
    has_labels = options.label is not None or options.labels is not None
    source.n_features = n_features
    source.classes = None if has_labels else companion(os.path.splitext(uncompressed_name(path))[0], ".cls")
    return source
