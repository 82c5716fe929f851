"""The options that say how to read a data set. Each field with a help text is also a command-line flag."""

import codecs
import operator
import os
from dataclasses import dataclass, field
from typing import Any

from slores_ooc.errors import InputError

FORMATS = (
    *("libsvm", "csv", "excel", "parquet", "plink", "pgen", "vcf", "bgen", "vcz"),
    *("anndata", "10x", "loom", "geo", "gct", "mtx", "npy", "npz", "zarr"),
)
_FORMAT_ALIASES = {
    **{"svmlight": "libsvm", "svm": "libsvm", "tsv": "csv", "xlsx": "excel", "h5ad": "anndata"},
    **{"bed": "plink", "plink2": "pgen", "bcf": "vcf", "soft": "geo"},
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _option(text: str, default: Any = None) -> Any:
    return field(default=default, metadata={"help": text})


@dataclass(frozen=True)
class ReadOptions:
    """How to read a data set. None leaves the choice to the reader."""

    format: str | None = _option(f"One of {', '.join(FORMATS)}. Default: from the name or the content.")
    label: str | None = _option("The label column: of the data, or of the --labels file if there is one.")
    labels: str | None = _option("A file of labels: one per line, .npy, or a table with sample IDs.")
    id_column: str | None = _option("The column of sample IDs, or none; of feature names if features are in rows.")
    labels_id: str | None = _option("The column of sample IDs in the --labels file and in other side tables.")
    n_features: int | None = _option("LIBSVM: the number of features. Default: up to the largest index.")
    index_base: int | None = _option("LIBSVM: the first feature's index, 0 or 1. Default: 0 if it occurs, else 1.")
    orientation: str | None = _option("What the file's rows are: samples or features.")
    delimiter: str | None = _option("CSV: the character between cells, or tab or space. Default: detected.")
    decimal: str | None = _option("CSV: the decimal mark, point or comma. Default: detected.")
    encoding: str | None = _option("The encoding of text without a byte-order mark, such as cp1252. Default: UTF-8.")
    header_row: int | None = _option("CSV: the line that holds the column names, from 1; 0 if there is none.")
    drop: tuple[str, ...] = _option("A column to leave out. May be repeated.", ())
    layer: str | None = _option("AnnData, loom: the layer to read, or raw. Cell Ranger 2: the genome.")
    feature_type: str | None = _option("10x: read only this type, such as Gene Expression. Default: every type.")
    sheet: str | None = _option("Excel: the sheet to read. Default: the first.")
    sample_file: str | None = _option("BGEN: the .sample file. Default: the one that is named like it.")
    dosage: str | None = _option(
        "VCF: the field to read, DS, HDS or GP; or none, for hard calls. Default: DS if it is there."
    )
    half_call: str | None = _option(
        "VCF: what a call like ./1 is: error, missing, haploid or reference. Default: error."
    )
    missing: str | None = _option("Missing values: error, mean or zero. Default: mean for genotypes, else error.")
    similar_labels: str | None = _option("Labels that differ only in letter case: merge or keep. Default: refuse.")
    match_variants: str | None = _option("Match two cohorts' variants by id or by position alone. Default: by both.")
    flip_strands: bool | None = _option("Accept variants that another cohort has on the other strand.")
    categorical: tuple[str, ...] = _option("A feature or covariate to encode by its levels. May be repeated.", ())
    annotation: tuple[str, ...] = _option("A column to keep beside the features, as for --groups. May be repeated.", ())
    normalize: str | None = _option("log1p-cp10k: scale each sample's counts to 10,000 and take log(1 + x). Or none.")
    missing_covariates: str | None = _option("Samples that lack a covariate: omit, mean or error. Default: omit.")
    id_suffix: str | None = _option("Text to add to every sample ID once the labels are matched, such as a run's name.")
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
        self._check_choice("dosage", ("DS", "HDS", "GP", "none"))
        self._check_choice("half_call", ("error", "missing", "haploid", "reference"))
        self._check_choice("format", FORMATS)
        self._check_choice("orientation", ("samples", "features"))
        self._check_choice("decimal", (".", ","))
        self._check_choice("missing", ("error", "mean", "zero"))
        self._check_choice("similar_labels", ("merge", "keep"))
        self._check_choice("match_variants", ("id", "position"))
        self._check_choice("normalize", ("log1p-cp10k", "none"))
        self._check_choice("missing_covariates", ("omit", "mean", "error"))
        if self.flip_strands not in (None, True, False):
            raise InputError(f"flip_strands must be True or False, not {self.flip_strands!r}")
        self._check_whole("n_features", 1, 2**31 - 1)
        self._check_whole("index_base", 0, 1)
        self._check_whole("header_row", 0, 10_000)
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

    def _set(self, option: str, value: Any) -> None:
        object.__setattr__(self, option, value)

    def _respell(self, option: str, aliases: dict[str, str]) -> None:
        value = getattr(self, option)
        if isinstance(value, str):
            self._set(option, aliases.get(value.lower(), value.lower()))

    def _check_choice(self, option: str, choices: tuple[str, ...]) -> None:
        value = getattr(self, option)
        if value is not None and not (isinstance(value, str) and value in choices):
            raise InputError(f"{flag(option)} must be one of {', '.join(map(repr, choices))}, not {value!r}")

    def _check_whole(self, option: str, low: int, high: int) -> None:
        value = getattr(self, option)
        if value is None:
            return
        if not hasattr(value, "__index__") or not low <= operator.index(value) <= high:
            raise InputError(f"{flag(option)} must be a whole number from {low} to {high:,}, not {value!r}")
        self._set(option, operator.index(value))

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
        for option in ("label", "id_column", "labels_id", "layer", "feature_type", "sheet", "id_suffix"):
            value = getattr(self, option)
            if value is not None and not isinstance(value, str | int):
                raise InputError(f"{flag(option)} must be a name, not {type(value).__name__}")
            self._set(option, None if value is None else str(value))
        for option in ("drop", "ignore", "categorical", "annotation", "beside"):
            value = getattr(self, option)
            if isinstance(value, str) or not hasattr(value, "__iter__"):
                value = () if value is None else (value,)
            self._set(option, tuple(map(str, value)))

    def refuse(self, name: str, kind: str, *options: str) -> None:
        """Raise if one of `options` is set: on this kind of data it would be ignored."""
        for option in options:
            value = self.own_label if option == "label" else getattr(self, option)
            if value and (option, value) != ("id_column", "none"):
                remedy = "; give the labels in a file with --labels" if option == "label" else ""
                raise InputError(f"{name}: {flag(option)} does not apply to {kind}{remedy}")
