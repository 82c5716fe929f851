"""Open data for a model as its training data was read, and find the model's features in it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from slores_ooc import events
from slores_ooc.errors import InputError
from slores_ooc.intake.idle_options import report_idle_options
from slores_ooc.intake.ingest import Purpose, as_store, located
from slores_ooc.intake.lookup import has_names
from slores_ooc.intake.opening import open_data
from slores_ooc.intake.other_roles import without_other_roles
from slores_ooc.model.alignment import Alignment, align, report_unseen_levels
from slores_ooc.model.fitted import Fitted
from slores_ooc.readers import ReadOptions
from slores_ooc.readers.detect import has_named_columns, kind_of
from slores_ooc.scan.data import Data
from slores_ooc.scan.resources import Resources
from slores_ooc.schema.reading import Reading, as_flags
from slores_ooc.schema.variants import KnownVariants, Variants


class NewData(NamedTuple):
    data: Data
    #: Empty unless the data is opened to evaluate the model.
    labels: np.ndarray
    found: Alignment


@contextmanager
def open_for(
    path: Fitted,
    used: np.ndarray,
    data: Any,
    given: ReadOptions,
    resources: Resources,
    beside: Sequence[Any],
    purpose: Purpose = "predict",
    y: Any = None,
) -> Iterator[NewData]:
    """If the features `used` are not found as the training data was read, the data is read afresh."""
    with located(data, given) as found:
        report_idle_options(given, found, y, beside, meets_other_data=True)
        with _tried(path, used, found, given, resources, beside, purpose, y) as opened:
            yield opened


@contextmanager
def _tried(
    path: Fitted,
    used: np.ndarray,
    data: Any,
    given: ReadOptions,
    resources: Resources,
    beside: Sequence[Any],
    purpose: Purpose,
    y: Any,
) -> Iterator[NewData]:
    trained = path.reading
    store = as_store(data)
    given = without_other_roles(given, data, beside)
    options = _as_trained(path, used, given)
    if purpose == "predict":
        options = replace(options, label=None, labels=None)
    elif y is None and given.label is None and given.labels is None and not store and has_named_columns(data, given):
        options = replace(options, label=trained.label_name)
    if store and given.layer is None:
        _check_layer(trained, store)
    layouts = [{}] if store or not trained.layout else trained.layouts_for(given, kind_of(data, given))
    ignores = [options.ignore] if store else _ignores_to_try(path, given, options.ignore)
    failures = []
    for ignore, layout in product(ignores, layouts):
        with ExitStack() as stack:
            try:
                attempt = replace(options, ignore=ignore, **layout)
                opened, labels = stack.enter_context(open_data(data, y, attempt, resources, purpose=purpose))
                if as_flags(layout) and has_names(opened) != (path.features.names is not None):
                    continue
                found = align(path, opened, used, given)
            except InputError as error:
                if ignore == options.ignore:
                    failures.append((as_flags(layout), error))
                continue
            if flags := as_flags(layout):
                events.emit(events.Note(f"read {opened.name} as the model's data was read: {flags}"))
            report_unseen_levels(path, opened)
            yield NewData(opened, labels, found)
            return
    flags, first = failures[0]
    _, last = failures[-1]
    if flags and str(first) != str(last):
        raise InputError(f"{str(first).rstrip('.')}. That is with the model's {flags}; without it, {last}")
    raise last


def _as_trained(path: Fitted, used: np.ndarray, given: ReadOptions) -> ReadOptions:
    trained = path.reading
    labels = filter(None, [trained.label_name, trained.label_title, given.own_label])
    return replace(
        given,
        index_base=trained.index_base if given.index_base is None else given.index_base,
        # "mean" keeps missing values marked, so that they can get the model's means rather than the data's.
        missing=given.missing if (given.missing or trained.missing) == "error" else "mean",
        ignore=(*given.ignore, *trained.ignored, *labels),
        needed=frozenset(() if path.features.names is None else path.features.names[used].tolist()),
        usual_layer=trained.layer,
        usually_hard_calls=trained.layout.get("dosage") == "none",
        usual_label=trained.label_title or trained.label_name,
        usual_categorical=trained.categorical,
        normalize=given.normalize or trained.normalize,
        known_variants=None if path.features.alleles is None else KnownVariants(partial(_variants_of, path)),
    )


def _variants_of(path: Fitted) -> list[Variants]:
    return [path.features.identities().as_variants()]


def _ignores_to_try(path: Fitted, given: ReadOptions, ignore: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Without a header, columns go by number. In a file that lacks the dropped ones, those numbers are features."""
    remembered = set(path.reading.ignored) - {*given.ignore, given.own_label, path.reading.label_name}
    if path.features.names is not None or not remembered or not all(name.isdecimal() for name in remembered):
        return [ignore]
    return [ignore, tuple(name for name in ignore if name not in remembered)]


def _check_layer(trained: Reading, store: Data) -> None:
    """A file is read at the model's layer, but a store holds only the layer that was ingested."""
    wanted = trained.anndata_layer
    held = store.reading.anndata_layer
    if wanted and held and wanted != held:
        raise InputError(
            f"{store.name} holds the layer {held!r}, but the model was fitted on {wanted!r}. Ingest it with "
            f"--layer {wanted!r}, or score it as it is with --layer {held!r}."
        )
