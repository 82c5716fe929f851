"""The options that say how to read a data set. Each `option` is a keyword in Python and a flag."""

import codecs
import os
from dataclasses import dataclass, field
from typing import Any

from slores_ooc.errors import InputError
from slores_ooc.option import Number, OneOf, check_all, declared, flag, is_switch, option

FORMATS = (
    *("libsvm", "csv", "excel", "parquet", "plink", "pgen", "vcf", "bgen", "vcz"),
    *("anndata", "10x", "loom", "geo", "gct", "mtx", "npy", "npz", "zarr"),
)
_FORMAT_ALIASES = {
    **{"svmlight": "libsvm", "svm": "libsvm", "tsv": "csv", "xlsx": "excel", "h5ad": "anndata"},
    **{"bed": "plink", "plink2": "pgen", "bcf": "vcf", "soft": "geo"},
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@declared
@dataclass(frozen=True)
class ReadOptions:
    """How to read a data set. None leaves the choice to the reader."""

    format: str | None = option(
        None, f"One of {', '.join(FORMATS)}. Default: from the name or the content.", OneOf(FORMATS)
    )
    label: str | None = option(None, "The label column: of the data, or of the --labels file if there is one.")
    labels: str | None = option(None, "A file of labels: one per line, .npy, or a table with sample IDs.")
    id_column: str | None = option(None, "The column of sample IDs, or none; of feature names if features are in rows.")
    labels_id: str | None = option(None, "The column of sample IDs in the --labels file and in other side tables.")
    n_features: int | None = option(
        None,
        "LIBSVM: the number of features. Default: up to the largest index.",
        Number(1, 2**31 - 1, whole=True, closed=True),
    )
    index_base: int | None = option(
        None,
        "LIBSVM: the first feature's index, 0 or 1. Default: 0 if it occurs, else 1.",
        Number(0, 1, whole=True, closed=True),
    )
    orientation: str | None = option(
        None, "What the file's rows are: samples or features.", OneOf(("samples", "features"))
    )
    delimiter: str | None = option(None, "CSV: the character between cells, or tab or space. Default: detected.")
    decimal: str | None = option(
        None, "CSV: the decimal mark, point or comma. Default: detected.", OneOf(("point", "comma", ".", ","))
    )
    encoding: str | None = option(
        None, "The encoding of text without a byte-order mark, such as cp1252. Default: UTF-8."
    )
    header_row: int | None = option(
        None,
        "CSV: the line that holds the column names, from 1; 0 if there is none.",
        Number(0, 10_000, whole=True, closed=True),
    )
    drop: tuple[str, ...] = option((), "A column to leave out.", repeats=str)
    layer: str | None = option(None, "AnnData, loom: the layer to read, or raw. Cell Ranger 2: the genome.")
    feature_type: str | None = option(None, "10x: read only this type, such as Gene Expression. Default: every type.")
    sheet: str | None = option(None, "Excel: the sheet to read. Default: the first.")
    sample_file: str | None = option(None, "BGEN: the .sample file. Default: the one that is named like it.")
    dosage: str | None = option(
        None,
        "VCF: the field to read, DS, HDS or GP; or none, for hard calls. Default: DS if it is there.",
        OneOf(("DS", "HDS", "GP", "none")),
    )
    half_call: str | None = option(
        None,
        "VCF: what a call like ./1 is: error, missing, haploid or reference. Default: error.",
        OneOf(("error", "missing", "haploid", "reference")),
    )
    missing: str | None = option(
        None,
        "Missing values: error, mean or zero. Default: mean for genotypes, else error.",
        OneOf(("error", "mean", "zero")),
    )
    similar_labels: str | None = option(
        None, "Labels that differ only in letter case: merge or keep. Default: refuse.", OneOf(("merge", "keep"))
    )
    match_variants: str | None = option(
        None, "Match two cohorts' variants by id or by position alone. Default: by both.", OneOf(("id", "position"))
    )
    flip_strands: bool | None = option(None, "Accept variants that another cohort has on the other strand.", is_switch)
    categorical: tuple[str, ...] = option((), "A feature or covariate to encode by its levels.", repeats=str)
    annotation: tuple[str, ...] = option((), "A column to keep beside the features, as for --groups.", repeats=str)
    normalize: str | None = option(
        None,
        "log1p-cp10k: scale each sample's counts to 10,000 and take log(1 + x). Or none.",
        OneOf(("log1p-cp10k", "none")),
    )
    missing_covariates: str | None = option(
        None, "Samples that lack a covariate: omit, mean or error. Default: omit.", OneOf(("omit", "mean", "error"))
    )
    id_suffix: str | None = option(
        None, "Text to add to every sample ID once the labels are matched, such as a run's name."
    )

    # The fields below are no options. The package sets them, from what it knows of a model or a store.

    #: Columns to leave out if they are present.
    ignore: tuple[str, ...] = ()
    #: As `annotation`, for those of them that are present.
    beside: tuple[str, ...] = ()
    #: A model's features, which stay even if `ignore` has their name in another letter case.
    needed: frozenset[str] = frozenset()
    #: As `categorical`, for the columns that were encoded in earlier data.
    usual_categorical: tuple[str, ...] = ()
    #: The layer that earlier data was read from; formats without layers pass it over.
    usual_layer: str | None = None
    #: The column that held the sample IDs of earlier data; it is used if it is present and `id_column` is not given.
    usual_id: str | None = None
    #: Earlier data was read with `dosage` none; formats without dosages pass it over.
    usually_hard_calls: bool = False
    #: `missing` as the user gave it, before a store's own rule took its place.
    asked_missing: str | None = None
    #: The column of the --labels file that held a model's labels; as `usual_id`.
    usual_label: str | None = None
    #: From a first look at the --labels file: the name of its ID column, and its IDs. They show a table's layout.
    label_id_name: str | None = None
    label_ids: Any = field(default=None, compare=False, repr=False)
    #: Its other columns that could be IDs. Only the data can show which is.
    other_label_ids: tuple[Any, ...] = field(default=(), compare=False, repr=False)
    #: The `KnownVariants` of the model or the store that the data is read for.
    known_variants: Any = field(default=None, compare=False, repr=False)
    #: For files that are URLs.
    storage_options: dict[str, Any] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        self._respell("format", _FORMAT_ALIASES)
        self._respell("delimiter", _DELIMITER_NAMES)
        self._respell("decimal", {"point": ".", "comma": ","})
        self._respell("dosage", {"ds": "DS", "hds": "HDS", "gp": "GP"})
        check_all(self)
        for name in ("n_features", "index_base", "header_row"):  # NumPy's integers cannot be written as JSON
            self._set(name, None if getattr(self, name) is None else int(getattr(self, name)))
        self._check_text()
        self._check_names()

    @property
    def own_label(self) -> str | None:
        """The label column to look for in the data itself."""
        return self.label if self.labels is None else None

    @property
    def label_file(self) -> str | None:
        """The name of the --labels file, without its folder or the query of a URL."""
        return self.labels and os.path.basename(self.labels.partition("?")[0])

    @property
    def dosage_field(self) -> str | None:
        return self.dosage or ("none" if self.usually_hard_calls else None)

    @property
    def allows_missing(self) -> bool:
        return self.missing in ("mean", "zero")

    @property
    def all_categorical(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.categorical, *self.usual_categorical)))

    @property
    def normalization(self) -> str | None:
        return None if self.normalize == "none" else self.normalize

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _respell(self, name: str, aliases: dict[str, str]) -> None:
        value = getattr(self, name)
        if isinstance(value, str):
            self._set(name, aliases.get(value.lower(), value.lower()))

    def _check_text(self) -> None:
        mark = self.delimiter
        if mark is not None and mark not in list("\t ,;|:~^!@$%&*/=\x1f"):
            raise InputError(
                f"--delimiter must be one character such as ',', ';' or '|', or tab or space, not {mark!r}"
            )
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
                self._set("encoding", codecs.lookup(self.encoding).name)
            except (LookupError, TypeError, ValueError):
                raise InputError(f"--encoding {self.encoding!r} is unknown; try utf-8, cp1252 or utf-16") from None

    def _check_names(self) -> None:
        if self.labels is not None:
            if not isinstance(self.labels, str | os.PathLike):
                raise InputError("--labels must be the path of a file; pass labels that are in memory as y")
            self._set("labels", os.fspath(self.labels))
            path, _, column = str(self.labels).rpartition(":")
            if self.label is None and os.path.isfile(path) and not os.path.exists(self.labels):
                self._set("labels", path)
                self._set("label", column)
        if self.sample_file is not None:
            self._set("sample_file", str(self.sample_file))
        for name in ("label", "id_column", "labels_id", "layer", "feature_type", "sheet", "id_suffix"):
            value = getattr(self, name)
            if value is not None and not isinstance(value, str | int):
                raise InputError(f"{flag(name)} must be a name, not {type(value).__name__}")
            self._set(name, None if value is None else str(value))
        for name in ("drop", "ignore", "categorical", "annotation", "beside"):
            value = getattr(self, name)
            if isinstance(value, str) or not hasattr(value, "__iter__"):
                value = () if value is None else (value,)
            self._set(name, tuple(map(str, value)))

    def refuse(self, name: str, kind: str, *options: str) -> None:
        """Raise if one of `options` is set: on this kind of data it would be ignored."""
        for keyword in options:
            value = self.own_label if keyword == "label" else getattr(self, keyword)
            if value and (keyword, value) != ("id_column", "none"):
                remedy = "; give the labels in a file with --labels" if keyword == "label" else ""
                raise InputError(f"{name}: {flag(keyword)} does not apply to {kind}{remedy}")
