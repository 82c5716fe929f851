"""Create a store, append to it, or compact it. Each is one atomic change."""

import os
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from slores_ooc import events
from slores_ooc.errors import FileError, InputError, SloresWarning
from slores_ooc.files import Folder, Location, open_folder
from slores_ooc.intake import append as appending
from slores_ooc.intake.drift import check_appended
from slores_ooc.intake.idle_options import report_idle_options
from slores_ooc.intake.lookup import known_variants
from slores_ooc.intake.normalizing import normalized
from slores_ooc.intake.one_hot import one_hot
from slores_ooc.intake.other_roles import without_other_roles
from slores_ooc.intake.parsing import Exchange, piece_bytes
from slores_ooc.intake.sources import StoreColumns, by_columns
from slores_ooc.intake.writing import Placement, write_segment
from slores_ooc.memory import parse_size
from slores_ooc.option import declarations, flag
from slores_ooc.readers import MAX_EXTENT, ColumnSource, ReadOptions, Source, open_source, resolve_labels
from slores_ooc.readers.detect import OF_GENOTYPES, kind_of
from slores_ooc.readers.places import Place
from slores_ooc.readers.staging import staged
from slores_ooc.scan.data import CHUNK_BYTES
from slores_ooc.scan.resources import Resources
from slores_ooc.schema.description import Description, annotation_vector
from slores_ooc.schema.features import FeatureNames
from slores_ooc.schema.names import TEXT, as_text
from slores_ooc.schema.reading import Reading
from slores_ooc.schema.roles import matching
from slores_ooc.schema.samples import KeptRows
from slores_ooc.store.manifest import Manifest
from slores_ooc.store.segment import Segment
from slores_ooc.store.store import Store, StoreReader, find_store, reader_of
from slores_ooc.store.transaction import Transaction, transaction

#: What a store is written for. All but the first are temporary.
Purpose = Literal["keep", "fit", "predict", "evaluate"]
#: Readers need a little room for their buffers, whatever the data.
_LEAST_BYTES = 400_000
#: With more segments than this, scans spend a noticeable time on small reads.
_MANY_SEGMENTS = 16


def read_options(given: dict[str, Any], storage_options: dict[str, Any] | None = None) -> ReadOptions:
    if unknown := sorted(set(given) - {one.name for one in declarations(ReadOptions)}):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    return ReadOptions(**given, storage_options=storage_options)


def tell(description: Description, label_notes: list[str]) -> None:
    """Say what the reader decided, and warn of samples and labels that did not match."""
    for note in description.notes:
        events.emit(events.Note(note, about_input=True))
    for note in (*description.warnings, *label_notes):
        warnings.warn(note, SloresWarning, stacklevel=2)


def as_store(data: Any) -> StoreReader | None:
    """A reader, if `data` is a store. One that is only named counts once it is `located`."""
    return reader_of(data) if isinstance(data, Store) else None


@contextmanager
def located(data: Any, options: ReadOptions) -> Iterator[Any]:
    """The store that `data` names, or its files where they can be read, or else `data` itself."""
    single = data[0] if isinstance(data, list | tuple) and len(data) == 1 else data
    if isinstance(single, str | os.PathLike) and not isinstance(single, Place):
        single = find_store(single, options.storage_options)
    if isinstance(single, Store):
        yield single
        return
    with staged(data, options) as files:
        yield files


def ingest(
    source: Any,
    store: Location,
    y: Any = None,
    *,
    feature_names: Any = None,
    sample_ids: Any = None,
    overwrite: bool = False,
    append: bool | str = False,
    allow_repeats: bool = False,
    memory: int | str | None = None,
    client: Any = None,
    threads: int | None = None,
    chunk_size: int | str | None = None,
    storage_options: dict[str, Any] | None = None,
    **reading: Any,
) -> Store:
    """Write `source` to a store, by columns, and return the store.

    `source` is a path or URL, a glob, a list of paths, an array, a sparse matrix, a DataFrame, a Zarr or Dask array, or
    another store. `y`, `feature_names` and `sample_ids` take the place of the source's own. `append` is "rows",
    "columns", or True to tell which from the sample IDs and labels; rows that the store has already are appended
    only with `allow_repeats`. `reading` takes the reading options of
    docs/inputs.md, such as `label`, `labels` and `missing`.
    """
    if append not in (False, True, "rows", "columns"):
        raise InputError(f'append must be True, "rows" or "columns", not {append!r}')
    if append and overwrite:
        raise InputError("give --append or --overwrite, not both")
    if allow_repeats and not append:
        raise InputError("--allow-repeats goes with --append")
    resources = Resources.of(memory, threads, client, storage_options)
    chunk_bytes = CHUNK_BYTES if chunk_size is None else parse_size(chunk_size)
    folder = open_folder(store, storage_options)
    names = {"feature_names": feature_names, "sample_ids": sample_ids}
    return ingest_into(
        folder,
        source,
        y,
        read_options(reading, storage_options),
        resources,
        chunk_bytes,
        overwrite=overwrite,
        append=append,
        allow_repeats=allow_repeats,
        names=names,
    ).store


class Ingested(NamedTuple):
    store: Store
    #: If samples were left out for want of a label: which remain.
    kept_rows: KeptRows | None


def ingest_into(
    folder: Folder,
    source: Any,
    y: Any,
    options: ReadOptions,
    resources: Resources,
    chunk_bytes: int = CHUNK_BYTES,
    *,
    overwrite: bool = False,
    append: bool | str = False,
    allow_repeats: bool = False,
    purpose: Purpose = "keep",
    names: dict[str, Any] | None = None,
) -> Ingested:
    resources.budget.require(_LEAST_BYTES, "ingest anything")
    extend = bool(append) and folder.exists("zarr.json")  # the first night of a nightly job has nothing to append to
    with transaction(folder, extend=extend, overwrite=overwrite) as change, ExitStack() as stack:
        base = change.base and appending.counted_from(change.base, options.index_base)
        source = stack.enter_context(located(source, options))
        if purpose == "keep":
            report_idle_options(options, source, y, (), meets_other_data=bool(append))
        if base:
            options = _inherited(options, base.reading, append)
        own = as_store(source)
        options = without_other_roles(options, source, (), y)
        kind = None if own else kind_of(source, options)
        if base and kind in ("vcf", "vcz", "pgen") and append != "columns":
            options = replace(options, known_variants=known_variants(StoreReader(folder, base)))
        if base and kind == "10x" and options.feature_type is None:
            options = replace(options, feature_type=base.reading.layout.get("feature_type"))
        if wants_no_labels := options.own_label == "none" and kind in OF_GENOTYPES:
            options = replace(options, label=None)
        opened: Source = StoreColumns(own) if own else open_source(source, options)
        resources = resources.refreshed()
        resources.budget.require(_LEAST_BYTES, f"read {opened.name}")
        scratch = folder.root if folder.is_local else None  # the system's temporary folder may be in memory
        exchange = Exchange(folder, f"segments/{change.segment}/parts")
        columns = stack.enter_context(by_columns(opened, scratch, exchange, resources))
        if options.normalization and not (own and own.reading.normalize):
            columns = normalized(columns, piece_bytes(resources.budget.usable))
        columns = one_hot(columns, options)
        description = _with_names(columns, names or {})
        reading = _reading(own, description, options, kind)
        if purpose == "keep":
            check_named_columns(options, reading, columns.name)
        new = _placement(columns, description, options, y, kind, wants_no_labels or purpose == "predict")
        reading = replace(reading, missing=new.missing, label_title=description.label_title or reading.label_title)
        kept_rows = None if new.rows is None else KeptRows(new.rows, description.n_samples)
        resources = resources.refreshed()
        if not base:
            if append:
                events.emit(events.Note(f"there was no store at {folder.name} to append to; creating one", True))
            if purpose != "evaluate":
                _check_two_classes(new)
            return Ingested(Store(folder, _create(change, new, reading, resources, chunk_bytes)), kept_rows)
        store = StoreReader(folder, base)
        appending.check_orientation(store, new, options)
        as_columns = append == "columns" or (append is True and appending.adds_columns(store, new))
        appending.check_normalization(store, reading, options, as_columns, columns.name)
        rows = None
        if not as_columns:
            rows = appending.as_new_rows(store, new, reading, options, stack, scratch, resources.budget.usable)
        new = rows.placement if rows else appending.as_new_columns(store, new)
        new = replace(new, may_repeat=allow_repeats, digest_shift=-int(base.reading.zero_came_later))
        return Ingested(Store(folder, _extend(change, store, new, rows, reading, resources, chunk_bytes)), kept_rows)


def _reading(own: StoreReader | None, description: Description, options: ReadOptions, kind: str | None) -> Reading:
    if own is None:
        return Reading.of(description, options, kind)
    return replace(own.reading, normalize=own.reading.normalize or options.normalization)


def check_named_columns(options: ReadOptions, reading: Reading, name: str, covariates: Sequence[str] = ()) -> None:
    """Refuse an `--annotation` or a `--categorical` that would have no effect."""
    encodable = (*reading.categorical, *reading.annotations, *covariates)
    for option, known in (("annotation", reading.annotations), ("categorical", encodable)):
        for title in getattr(options, option):
            if not len(matching(np.array(known, TEXT), title)):
                raise InputError(
                    f"{flag(option)} {title}: {name} has no such column of a table. Check the name; "
                    "for a store, give the option to `slores ingest`."
                )


def _inherited(options: ReadOptions, base: Reading, append: bool | str) -> ReadOptions:
    """Read new data as the first was read, unless told otherwise."""
    if None not in (options.index_base, base.index_base) and options.index_base != base.index_base:
        raise InputError(
            f"the store's first file was read as counting features from {base.index_base}, so rows that count from "
            f"{options.index_base} would not line up. If that was wrong, ingest it again with --overwrite "
            f"--index-base {options.index_base}."
        )
    # Only asking for new columns brings back one that was dropped. The label is never a feature.
    dropped = () if append == "columns" else base.ignored
    return replace(
        options,
        ignore=(*options.ignore, *dropped, *filter(None, [base.label_name])),
        usual_id=base.layout.get("usual_id"),
        index_base=base.index_base if options.index_base is None else options.index_base,
        usual_layer=base.layer,
        usually_hard_calls=base.layout.get("dosage") == "none",
        beside=base.annotations,
        usual_categorical=base.categorical,
        normalize=options.normalize or base.normalize,
        asked_missing=options.missing,
        missing=options.missing or (None if base.missing == "error" else base.missing),
    )


def _with_names(source: ColumnSource, names: dict[str, Any]) -> Description:
    description = source.describe()
    for key, length in (("feature_names", description.n_features), ("sample_ids", description.n_samples)):
        if names.get(key) is not None:
            text: Any = np.asarray(names[key], object).astype(TEXT)
            if text.shape != (length,):
                raise InputError(f"{key} has shape {text.shape}, but {source.name} needs {length:,}. Give one each.")
            description = replace(description, **{key: text})
    return description


def _placement(
    source: ColumnSource, description: Description, options: ReadOptions, y: Any, kind: str | None, for_prediction: bool
) -> Placement:
    if not description.n_samples or not description.n_features:
        shape = f"{description.n_samples} samples and {description.n_features} features"
        raise InputError(f"{source.name} has {shape}. Check the file and the reading options.")
    resolved = None if for_prediction else resolve_labels(description, options, y, source.name, kind)
    labels, rows, notes = resolved or (None, None, [])
    tell(description, notes)
    ids = description.sample_ids if description.sample_ids is None or rows is None else description.sample_ids[rows]
    vectors = {"labels": labels, "sample_ids": ids, **FeatureNames.of(description).vectors()}
    for at, values in enumerate(description.annotations.values()):
        exact = values.astype(np.float64) if values.dtype.kind == "f" else values
        vectors[annotation_vector(at)] = as_text(exact if rows is None else exact[rows])
    if options.id_suffix and ids is None:
        raise InputError(f"{source.name} has no sample IDs, so --id-suffix cannot apply. Leave it out.")
    flags = np.zeros(description.n_samples) if labels is None else (labels == _greatest(labels)).astype(float)
    missing = options.missing or description.default_missing
    return Placement(source, description, rows, flags, missing, vectors, id_suffix=options.id_suffix or "")


def _greatest(labels: np.ndarray) -> Any:
    return np.unique(labels)[-1:].tolist()[0]


def _check_two_classes(new: Placement) -> None:
    labels = new.vectors["labels"]
    if labels is not None and new.flags.all():
        raise InputError(
            f"{new.source.name}: all {len(labels):,} labels are {_greatest(labels)!r}, and a model needs two "
            "classes, not one class. "
            "Check --label; data with dummy labels can go straight to `slores predict`."
        )


def _create(change: Transaction, new: Placement, reading: Reading, resources: Resources, chunk_bytes: int) -> Manifest:
    labels = new.vectors["labels"]
    segment, digest = write_segment(change, new, resources, chunk_bytes)
    manifest = Manifest(
        segment.n_rows,
        segment.n_columns,
        segment.sparse,
        (segment,),
        flagged_label=None if labels is None else _greatest(labels),
        reading=reading.with_left_out(new.description.n_samples - len(new.flags)),
        sources=(digest,),
    )
    return change.commit(manifest)


def _extend(
    change: Transaction,
    store: StoreReader,
    new: Placement,
    rows: appending.NewRows | None,
    own: Reading,
    resources: Resources,
    chunk_bytes: int,
) -> Manifest:
    base = store.manifest
    if store.sparse and new.description.coded_missing:
        raise InputError(
            f"{new.source.name} holds genotypes, which cannot join a sparse store. Ingest them first, then "
            "append the rest."
        )
    segment, digest = write_segment(change, new, resources, chunk_bytes)
    if digest in base.sources and not new.may_repeat:
        remedy = "If its rows do repeat earlier ones, add --allow-repeats."
        message = f"{new.source.name} is in {store.name} already, so nothing was appended. {remedy}"
        warnings.warn(message, SloresWarning, stacklevel=4)
        return change.base or base
    appending.check_new(store, new)
    if rows:
        with suppress(FileError):  # the commit refuses a store that has lost a part, and says so better
            check_appended(store, segment, new.source.name, rows.brought, rows.places)
    n_samples = max(base.n_samples, segment.first_row + segment.n_rows)
    n_features = max(base.n_features, segment.first_column + segment.n_columns)
    if max(n_samples, n_features) > MAX_EXTENT:
        raise InputError(
            f"{store.name} would pass the limit of {MAX_EXTENT:,} samples or features. Start another store."
        )
    if len(base.segments) >= _MANY_SEGMENTS:
        events.emit(
            events.Note(f"the store has {len(base.segments) + 1} segments; `slores compact` would speed up its scans")
        )
    ways = (base.reading.missing, "mean" if new.leaves_untyped else new.missing)
    missing = next(way for way in ("mean", "zero", "error") if way in ways)
    left_out = new.description.n_samples - len(new.flags) if new.first_row else 0
    categorical = tuple(dict.fromkeys((*base.reading.categorical, *own.categorical)))
    drops_zero = own.index_base == 1 and "0" in own.ignored and "0" not in base.reading.ignored
    ignored = (*base.reading.ignored, *["0"] * drops_zero)
    reading = replace(base.reading, missing=missing, categorical=categorical, ignored=ignored).with_left_out(left_out)
    grown = replace(base, n_samples=n_samples, n_features=n_features, reading=reading)
    return change.commit(replace(grown, segments=(*base.segments, segment), sources=(*base.sources, digest)))


def _is_of_format_1(segment: Segment) -> bool:
    return segment.column_dtype == "uint16"


def compact(
    store: Store | Location,
    *,
    purge: bool = False,
    memory: int | str | None = None,
    client: Any = None,
    threads: int | None = None,
    chunk_size: int | str | None = None,
    storage_options: dict[str, Any] | None = None,
) -> Store:
    """Rewrite a store that has grown by appends, or is of an older format, as one segment, and return the new version.

    The old segments stay for a day, for readers that are still using them, unless `purge` is given.
    """
    resources = Resources.of(memory, threads, client, storage_options)
    folder = reader_of(store).folder if isinstance(store, Store) else open_folder(store, storage_options)
    with transaction(folder, extend=True) as change:
        assert change.base
        manifest = change.base
        if len(manifest.segments) > 1 or any(map(_is_of_format_1, manifest.segments)):
            source = StoreColumns(StoreReader(folder, manifest))
            new = _placement(source, source.describe(), ReadOptions(), None, None, False)
            segment, _ = write_segment(
                change, new, resources, CHUNK_BYTES if chunk_size is None else parse_size(chunk_size)
            )
            labels = new.vectors["labels"]
            retired = {**manifest.retired, **{old.name: time.time() for old in manifest.segments}}
            manifest = replace(manifest, segments=(segment,), sparse=segment.sparse, retired=retired)
            manifest = replace(manifest, flagged_label=None if labels is None else _greatest(labels))
        return Store(folder, change.commit(replace(manifest, retired={}) if purge else manifest))
