"""Open the `data` of screen, fit and predict: a store, a matrix in memory, or a file by way of a temporary store."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from slores_ooc.aliases import renamed
from slores_ooc.errors import InputError
from slores_ooc.files import Folder, explain
from slores_ooc.intake.idle_options import report_idle_options
from slores_ooc.intake.in_memory import in_memory
from slores_ooc.intake.ingest import Purpose, as_store, ingest_into, located, tell
from slores_ooc.intake.other_roles import without_other_roles
from slores_ooc.readers import ReadOptions, resolve_labels
from slores_ooc.readers.detect import kind_of
from slores_ooc.readers.objects import name_of
from slores_ooc.scan.data import Data
from slores_ooc.scan.resources import Resources
from slores_ooc.scan.views import labelled_rows, without_empty_columns
from slores_ooc.schema.description import Description
from slores_ooc.schema.reading import Reading
from slores_ooc.store.store import StoreReader, reader_of


@contextmanager
def open_data(
    data: Any,
    y: Any,
    options: ReadOptions,
    resources: Resources,
    *,
    purpose: Purpose = "fit",
    beside: Sequence[Any] = (),
    lean: bool = False,
) -> Iterator[tuple[Data, np.ndarray]]:
    """The data and its labels. Samples without a label are left out. To "predict", labels are not looked at.

    `beside` are other inputs, which may be columns of the data itself. If `lean`, empty columns may be left out.
    """
    with located(data, options) as found:
        if purpose == "fit":  # for a model, the options are no longer only those that the user gave
            report_idle_options(options, found, y, beside, meets_other_data=False)
        with _opened(found, y, options, resources, purpose, beside, lean) as (opened, labels):
            yield opened, labels


@contextmanager
def _opened(
    data: Any, y: Any, options: ReadOptions, resources: Resources, purpose: Purpose, beside: Sequence[Any], lean: bool
) -> Iterator[tuple[Data, np.ndarray]]:
    opened: Any
    kind = None
    labelled = purpose != "predict"
    options = without_other_roles(options, data, beside, y)
    if (opened := as_store(data)) is not None:
        _check_store_options(opened, options, purpose)
    if opened is not None and (opened.reading.normalize or not options.normalization):
        joined = labelled and (y is not None or options.labels is not None)
        ids = opened.vector("sample_ids") if joined else None
        own = opened.vector("labels") if labelled and not joined else None
        description = Description(opened.shape[0], opened.shape[1], labels=own, sample_ids=ids)
    elif found := in_memory(data, options):
        opened, description = found
        kind = kind_of(data, options)
        opened.reading = Reading.of(description, options, kind)
    else:
        with _temporary_store(data, y, options, resources, purpose) as store:
            store.name = renamed(name_of(data)) if opened is None else opened.name
            opened = without_empty_columns(store) if lean else store
            yield opened, _required(opened.vector("labels"), opened.name) if labelled else np.empty(0)
        return
    if options.id_suffix:
        raise InputError(f"{opened.name}: --id-suffix applies only where data is ingested. Leave it out.")
    if not labelled:
        yield opened, np.empty(0)
        return
    labels, rows, notes = resolve_labels(description, options, y, opened.name, kind)
    tell(description, notes)
    if y is not None or options.labels is not None:
        opened.reading = replace(
            opened.reading,
            label_title=description.label_title or opened.reading.label_title,
            label_file=options.label_file,
        )
    opened = without_empty_columns(opened) if lean else opened
    yield opened if rows is None else labelled_rows(opened, rows), _required(labels, opened.name)


@contextmanager
def _temporary_store(
    data: Any, y: Any, options: ReadOptions, resources: Resources, purpose: Purpose
) -> Iterator[StoreReader]:
    try:
        scratch = tempfile.TemporaryDirectory(prefix="slores-")
    except OSError as error:
        raise explain(error, "create a temporary store in", "TMPDIR") from error
    with scratch:
        folder = Folder(f"{scratch.name}/data.zarr")
        store, kept_rows = ingest_into(folder, data, y, options, replace(resources, client=None), purpose=purpose)
        reader = reader_of(store)
        reader.kept_rows = kept_rows
        yield reader


def _required(labels: np.ndarray | None, name: str) -> np.ndarray:
    if labels is None:
        raise InputError(
            f"{name} has no labels. Give them with --labels FILE, as y in Python, or for a table with --label COLUMN."
        )
    return labels


def _check_store_options(store: Any, options: ReadOptions, purpose: Purpose) -> None:
    """Options that took effect at ingest cannot change a store; ignoring them would be a silent misread."""
    own_label = (store.reading.label_name or "").lower()
    asked = {
        "--drop": options.drop,
        "--layer": options.layer not in (None, store.reading.layer, store.reading.anndata_layer),
        "--label": purpose != "predict" and options.own_label and options.own_label.lower() != own_label,
        "--n-features": options.n_features not in (None, store.shape[1]),
        "--normalize": purpose == "fit" and options.normalize == "none" and store.reading.normalize,
        "--missing": purpose == "fit" and store.has_gaps and options.missing not in (None, "mean"),
    }
    for flag in (flag for flag, conflicts in asked.items() if conflicts):
        raise InputError(
            f"{store.name} is a store already, so {flag} cannot apply. Give it to `slores ingest` instead."
        )
