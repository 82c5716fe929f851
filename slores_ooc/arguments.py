"""The types of the arguments that the public functions share. Nothing here imports NumPy, so `--help` is quick."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol


class Array(Protocol):
    """Anything with a shape: a NumPy, SciPy, Zarr or Dask array, a series, a data frame, AnnData, or a `Store`."""

    @property
    def shape(self) -> tuple[int, ...]: ...


class Splitter(Protocol):
    """A cross-validation splitter of scikit-learn, such as `StratifiedKFold`."""

    def split(self, X: Any, y: Any, groups: Any, /) -> Any: ...


class DaskClient(Protocol):
    """A `dask.distributed.Client`."""

    def submit(self, function: Any, /, *arguments: Any, **options: Any) -> Any: ...

    def scheduler_info(self) -> Any: ...


#: A path or a URL.
Location = str | os.PathLike[str]
#: One label, one ID, or one feature's name or number.
Scalar = str | int | float | bool
#: Samples x features: in memory, in a store, or in one or more files.
DataLike = Array | Location | Sequence[Location] | Sequence[Sequence[float]]
#: A value or a row for each sample: in memory, in a file (`FILE:COLUMN`), or in a column of the data itself.
SampleValues = Array | Location | Sequence[Scalar] | Sequence[Sequence[Scalar]] | Sequence[Location]
#: A value for each feature: in turn, by name, or in a file.
FeatureValues = Array | Location | Sequence[Scalar] | Mapping[Scalar, Scalar]
#: Some samples or features: their names or numbers, a mask, or files that list them.
Selection = Array | Location | Sequence[Scalar] | Sequence[Location]
#: How many folds, each sample's fold, a splitter, or pairs of training and test rows.
Folds = int | SampleValues | Splitter | Sequence[tuple[Sequence[int] | Array, Sequence[int] | Array]]
#: "balanced", or a weight for each label.
ClassWeights = str | Mapping[Scalar, float]
#: A number of bytes, or text such as "2GB".
Size = int | str
#: What fsspec needs to reach a URL, such as keys and an endpoint.
StorageOptions = dict[str, Any]
#: The value of one of the reading options.
ReadingOption = Location | int | bool | Sequence[str] | None
