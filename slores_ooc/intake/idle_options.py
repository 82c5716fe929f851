"""The reading options that cannot apply to the data that they were given with."""

from collections.abc import Sequence
from typing import Any

from slores_ooc.intake.side_inputs import is_path
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.detect import are_paths, kind_of, paths_of
from slores_ooc.store.store import Store, reader_of
from slores_ooc.unused import report_unused

#: The kinds of data that each option is for. The readers themselves refuse those that are not listed here.
_KINDS = {
    "n_features": ("libsvm",),
    "index_base": ("libsvm",),
    "delimiter": ("csv",),
    "header_row": ("csv", "excel"),
    "decimal": ("csv", "excel", "geo", "gct", "mtx"),
}
_HINTS = {"n_features": ". To limit the size of a model, use --max-features"}
#: A store has been read already, so these can only repeat how it was.
_AT_INGEST = ("format", "orientation", "delimiter", "header_row", "sheet", "feature_type", "dosage", "half_call")


def report_idle_options(given: ReadOptions, data: Any, y: Any, beside: Sequence[Any], meets_other_data: bool) -> None:
    """`data` is located, and `beside` are its side inputs. It `meets_other_data` if it is scored or appended."""
    has_tables = given.labels is not None or any(map(is_path, beside))
    if y is not None and given.labels is not None:
        report_unused("labels", "y gives the labels")
    if given.labels_id is not None and not has_tables and all(value is None for value in beside):
        report_unused("labels_id", "there is no --labels file, and no other table")
    if isinstance(data, Store):
        _report_for_store(given, data)
    else:
        kind = kind_of(data, given)
        for option, kinds in _KINDS.items():
            serves_others = (option == "decimal" and has_tables) or (option == "index_base" and meets_other_data)
            if getattr(given, option) is not None and kind not in kinds and not serves_others:
                report_unused(option, f"it is for {' and '.join(kinds[:2])} files{_HINTS.get(option, '')}")
    if given.format is not None and not (are_paths(data) or isinstance(data, Store)):
        report_unused("format", "the data is in memory")
    if not meets_other_data and len(paths_of(data)) < 2:
        for option in ("match_variants", "flip_strands"):
            if getattr(given, option):
                report_unused(option, "it is for scoring or appending a second cohort")


def _report_for_store(given: ReadOptions, store: Store) -> None:
    reading = reader_of(store).reading
    known = {"format": reading.kind, "index_base": reading.index_base, **reading.layout}
    for option in (*_AT_INGEST, "index_base"):
        if getattr(given, option) not in (None, known.get(option)):
            report_unused(option, f"{store.path} is a store already. Give it to `slores ingest` instead")
